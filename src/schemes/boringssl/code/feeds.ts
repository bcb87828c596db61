import type { AddressRange, Image } from '../../../image/image.js';
import { contains, lengthOf, overlaps, readMemory, segmentAt, spanAt } from '../../../image/memory.js';
import { namedRange, type Boundary } from '../boundary.js';
import { KEY_LENGTH } from '../constants.js';
import { argumentLists, type Argument } from './arguments.js';
import { inOrder, walk, type Step, type Transfer } from './walk.js';

/** What the self-test hands to its HMAC on the way to the comparison. */

const LENGTH_PREFIX = 8n;
const MAX_HELPER_STEPS = 400;
const MAX_HELPER_SIZE = 0x1000;
/** No test vector or key is longer. */
const MAX_VECTOR_LENGTH = 256;

interface Call extends Transfer {
  readonly lists: readonly (readonly Argument[])[];
}

interface Feed extends AddressRange {
  /** Which of the calls takes it. */
  readonly index: number;
  /** It goes to a function that takes both markers, and that may hash a length too. */
  readonly isByHelper: boolean;
}

export type Message =
  /** `key` is `undefined` where the code does not show it. */
  | { readonly boundary: Boundary; readonly key: Buffer | undefined }
  /** How it departs from both of upstream's forms. */
  | { readonly foreign: string };

function callsIn(steps: readonly Step[]): Call[] {
  return steps.flatMap(({ transfer }) =>
    transfer && !transfer.isLeaf ? { ...transfer, lists: argumentLists(transfer.machine) } : [],
  );
}

function spanOf(pointer: Argument | undefined, length: Argument | undefined): AddressRange[] {
  const [start, size] = [pointer?.address, length?.value];
  return start === undefined || size === undefined ? [] : [{ start, end: start + size }];
}

/** `HMAC(hash, key, key_len, data, data_len, …)`, as the module of 2017 calls it. */
function isOneShot([, key, keyLength]: readonly Argument[]): boolean {
  return key?.address !== undefined && keyLength?.value === BigInt(KEY_LENGTH);
}

/** A pointer and a length follow the context. */
function spansPassed({ lists }: Call): AddressRange[] {
  return lists.flatMap((list) => [
    ...spanOf(list[1], list[2]),
    ...(isOneShot(list) ? spanOf(list[3], list[4]) : []),
  ]);
}

function spanPassedOn({ lists, machine, target }: Call): AddressRange | undefined {
  if (target === undefined) return undefined;
  const pairs = lists.flatMap(([context, first, second]) => {
    const [start, end] = [first?.address, second?.address];
    return context?.address === undefined && start !== undefined && end !== undefined && start <= end
      ? { start, end }
      : [];
  });
  if (pairs.length === 0) return undefined;
  const helper = machine.clone();
  helper.pc = target;
  const steps = walk(helper, spanAt(target - machine.space.bias, MAX_HELPER_SIZE), MAX_HELPER_STEPS);
  const passed = callsIn(inOrder(steps)).flatMap(spansPassed);
  return pairs.find(({ start, end }) => passed.some((span) => span.start === start && span.end === end));
}

/** A length is that of a range only if the code has formed the address at which it ends. */
function findFeeds(calls: readonly Call[], formed: ReadonlySet<bigint>): Feed[] {
  const feeds: Feed[] = [];
  for (const [index, call] of calls.entries()) {
    const direct = spansPassed(call).findLast(({ end }) => formed.has(end));
    const span = direct ?? spanPassedOn(call);
    // A register may keep the argument of an earlier call.
    const isRepeated = feeds.some(({ start, end }) => start === span?.start && end === span.end);
    if (span && !isRepeated) feeds.push({ ...span, index, isByHelper: !direct });
  }
  return feeds;
}

function hashesLength({ lists }: Call): boolean {
  return lists.some(([, pointer, length]) => pointer?.isLocal && length?.value === LENGTH_PREFIX);
}

/** The last call up to the text's that is given 64 constant bytes. */
function keyBefore(image: Image, calls: readonly Call[], text: Feed): Buffer | undefined {
  const takesKeyLength = (index: number): boolean =>
    calls[index]?.lists[0]?.[2]?.value === BigInt(KEY_LENGTH);
  for (let index = text.index; index >= 0; index--) {
    const [context, key] = calls[index]?.lists[0] ?? [];
    const isOwnArgument = takesKeyLength(index) && !takesKeyLength(index - 1);
    const isKeyed = index === text.index ? key?.address !== text.start : context?.isLocal;
    if (!isOwnArgument || !isKeyed || key?.address === undefined) continue;
    return segmentAt(image, key.address)?.writable ? undefined : readMemory(image, key.address, KEY_LENGTH);
  }
  return undefined;
}

/** Upstream's self-test lies in the text that it hashes, unless the linker has emptied that. */
function findText(image: Image, feeds: readonly Feed[], site: bigint): Feed | undefined {
  const code = feeds.filter((feed) => segmentAt(image, feed.start)?.executable);
  return (
    code.find((feed) => contains(feed, site)) ??
    code.find((feed) => lengthOf(feed) > 0 && (lengthOf(feed) !== KEY_LENGTH || feed === feeds.at(-1))) ??
    code.at(-1)
  );
}

/** `steps` lead to the use of the test's name, which lies at `name`. `undefined` if they do not tell. */
export function readMessage(image: Image, steps: readonly Step[], name: bigint): Message | undefined {
  const calls = callsIn(steps);
  const feeds = findFeeds(calls, new Set(steps.flatMap(({ uses }) => uses)));
  const text = findText(image, feeds, steps.at(-1)?.site ?? 0n);
  if (!text) return undefined;
  const [rodata, ...more] = feeds.filter((feed) => feed.index > text.index && lengthOf(feed) > 0);
  const earlier = feeds.filter((feed) => feed.index < text.index && lengthOf(feed) > MAX_VECTOR_LENGTH);
  // No check hashes bytes twice, so the code is damaged or was misread.
  const all = [...earlier, text, ...(rodata ? [rodata] : []), ...more];
  if (all.some((feed) => all.some((other) => other !== feed && overlaps(other, feed)))) return undefined;
  if (earlier.length > 0) return { foreign: 'hashes another range before the text' };
  if (more.length > 0) return { foreign: `hashes ${more.length + 2} ranges` };
  if (rodata && rodata.index === text.index + 1 && !rodata.isByHelper) {
    return { foreign: 'hashes two ranges without their lengths' };
  }
  // The second range of a shared form may have been missed. A static module holds its own strings.
  const mayBeShared = calls.some(hashesLength) || (text.isByHelper && !contains(text, name));
  if (!rodata && mayBeShared) return undefined;
  const boundary = {
    text: namedRange('text', text, 'self-test-code'),
    rodata: rodata && namedRange('rodata', rodata, 'self-test-code'),
  };
  return { boundary, key: keyBefore(image, calls, text) };
}
