import { entryPath } from '../../arch/evaluate.js';
import { reachOf, type Reach } from '../../arch/reach.js';
import { functionsReferring, type FunctionFacts } from '../../arch/survey.js';
import type { Image } from '../../image/image.js';
import { contains, memoryWindows, take } from '../../image/memory.js';
import { hasText } from '../content.js';
import { HEX_LENGTH, PLACEHOLDER, PREMAIN_MESSAGE } from './constants.js';
import type { Layout } from './layout.js';
import { uses } from './self-test.js';
import { looksLikeSlot } from './slot-text.js';
import { bytesReadBy, type Reader } from './start-up.js';

/** Searches for the code that reads the hex slot, where no table of initialisers led to it. */

const MAX_HEX_STRINGS = 20_000;
const MAX_FUNCTIONS = 4096;
const MAX_CALLS = 64;
const MAX_READERS = 4;
/** Bytes beside the slot may be digits by chance: an end marker ends in one, and module 1.2 has no NUL. */
const SLOT_SIZED_TEXT =
  /(?<![0-9a-f])[0-9a-f]{40,47}(?![0-9a-f])|\?have to make sure this string is unique/gi;

export interface StartUp {
  readonly reader?: Reader | undefined;
  readonly reach?: Reach | undefined;
  /** All of the code was searched, and none that deals with the module uses anything like a slot. */
  readonly isAbsent: boolean;
}

function* slotSizedTexts(image: Image): Generator<bigint> {
  for (const { address, bytes } of memoryWindows(image, 2 * HEX_LENGTH)) {
    for (const { index, 0: run } of bytes.toString('latin1').matchAll(SLOT_SIZED_TEXT)) {
      for (let skip = 0; skip + HEX_LENGTH <= run.length; skip++) yield address + BigInt(index + skip);
    }
  }
}

export function dealsWithModule(
  image: Image,
  facts: FunctionFacts,
  { text, signature, selfTest }: Layout,
): boolean {
  if (signature && uses(facts, signature.address)) return true;
  const isInSelfTest = (address: bigint): boolean => selfTest.some((range) => contains(range, address));
  return (
    isInSelfTest(facts.start) ||
    facts.calls
      .slice(0, MAX_CALLS)
      .flatMap(({ target, tables }) => entryPath(image, { address: target, tables }))
      .some((address) => address === text?.start.functionAddress || isInSelfTest(address))
  );
}

const isJustBefore = (a: bigint, b: bigint): boolean => b > a && b - a <= 2n;

/** Code outside the module that uses one of `targets`, deals with the module and reads 40 hex digits. */
function searchAmongUsers(image: Image, layout: Layout, targets: readonly bigint[]): StartUp {
  const { text, selfTest } = layout;
  const isOutside = (site: bigint): boolean => !text || site < text.start.address || site >= text.end.address;
  const readers = new Map<bigint, Reader>();
  let isMentioned = false;
  const functions = functionsReferring(image, targets);
  let next = functions.next();
  for (let count = 0; !next.done && count < MAX_FUNCTIONS; next = functions.next(), count++) {
    const facts = next.value;
    const mentions = facts.references.filter(({ address }) => looksLikeSlot(image, address));
    if (mentions.length === 0 || !dealsWithModule(image, facts, layout)) continue;
    // A damaged reference point may put the start-up code inside the text, so it is not absent.
    isMentioned = true;
    const reads = bytesReadBy({ ...facts, references: mentions }).filter(({ site }) => isOutside(site));
    // Reading the second digit of a slot does not make a second slot.
    const firstReads = reads.filter(({ address }, index) =>
      reads.every((other, at) =>
        other.address === address ? at >= index : !isJustBefore(other.address, address),
      ),
    );
    for (const read of firstReads) readers.set(read.site, { facts, read });
  }
  const isAbsent = next.done === true && next.value && selfTest.length > 0 && !isMentioned;
  return { ...likeliest(image, [...readers.values()]), isAbsent };
}

/** The reader that is the most surely run, if all such read one slot. */
function likeliest(image: Image, readers: readonly Reader[]): Pick<StartUp, 'reader' | 'reach'> {
  if (readers.length > MAX_READERS) return {};
  const judged = readers.map((reader) => ({ reader, reach: reachOf(image, reader.facts, reader.read.site) }));
  for (const level of ['reached', 'possible', 'never'] as const) {
    const [first, ...others] = judged.filter(({ reach }) => reach === level);
    if (first)
      return others.every(({ reader }) => reader.read.address === first.reader.read.address) ? first : {};
  }
  return {};
}

export function findStartUp(image: Image, layout: Layout): StartUp {
  const { starter, signature, selfTest } = layout;
  if (starter) return { reader: starter, reach: 'reached', isAbsent: false };
  const parts = [...selfTest.map(({ entry }) => entry.address), ...(signature ? [signature.address] : [])];
  const quick = signature && searchAmongUsers(image, layout, parts);
  if (quick?.reader) return quick;
  // Test vectors look like slots, so a search for the users of all such texts decodes much.
  const isSettled = quick?.isAbsent || selfTest.length === 0;
  if (isSettled && ![PLACEHOLDER, PREMAIN_MESSAGE].some((text) => hasText(image, text))) {
    return { isAbsent: quick?.isAbsent ?? false };
  }
  const texts = take(slotSizedTexts(image), MAX_HEX_STRINGS);
  const found = searchAmongUsers(image, layout, [...texts, ...parts]);
  return { ...found, isAbsent: found.isAbsent && texts.length < MAX_HEX_STRINGS };
}
