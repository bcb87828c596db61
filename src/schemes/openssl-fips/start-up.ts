import { entryOf } from '../../arch/cpus.js';
import { entryPath } from '../../arch/evaluate.js';
import { functionsReferring, surveyFunction, type FunctionFacts } from '../../arch/survey.js';
import type { Image, ImageSymbol } from '../../image/image.js';
import { contains, memoryWindows, readMemory, segmentAt, take } from '../../image/memory.js';
import { AUTHENTICATION_HASHES, HEX_LENGTH, PLACEHOLDER } from './constants.js';
import { distinct, MAX_DAMAGED_BYTES, onlyOne, resembles, type Edges, type Located } from './evidence.js';
import { uses } from './self-test.js';
import type { Text } from './text.js';

/** Finds the hex slot through the code that reads it at start-up. */

const MAX_HEX_STRINGS = 20_000;
const MAX_FUNCTIONS = 4096;
const MAX_CALLS = 64;
/** Bytes beside the slot may be digits by chance: an end marker ends in one, and module 1.2 has no NUL. */
const SLOT_SIZED_TEXT =
  /(?<![0-9a-f])[0-9a-f]{40,47}(?![0-9a-f])|\?have to make sure this string is unique/gi;

export function looksLikeSlot(image: Image, address: bigint): boolean {
  const text = readMemory(image, address, HEX_LENGTH)?.toString('latin1');
  if (text === undefined || AUTHENTICATION_HASHES.some((start) => text.startsWith(start))) return false;
  const isHex = !text.includes('\0') && text.replace(/[0-9a-f]/gi, '').length <= MAX_DAMAGED_BYTES;
  return isHex || resembles(image, address, Buffer.from(PLACEHOLDER));
}

function bytesReadBy({ references }: FunctionFacts): bigint[] {
  return distinct(
    references.filter(({ access, size }) => access === 'read' && size === 1).map(({ address }) => address),
  );
}

/** `FINGERPRINT_premain` starts by looking at the slot's first character. */
export function slotReadByPremain(image: Image, premain: ImageSymbol): bigint | undefined {
  const facts = surveyFunction(image, entryOf(image, premain));
  const [first] = facts ? bytesReadBy(facts) : [];
  const isConstant = first !== undefined && segmentAt(image, first)?.writable === false;
  return isConstant || (first !== undefined && looksLikeSlot(image, first)) ? first : undefined;
}

function* slotSizedTexts(image: Image): Generator<bigint> {
  for (const { address, bytes } of memoryWindows(image, 2 * HEX_LENGTH)) {
    for (const { index, 0: run } of bytes.toString('latin1').matchAll(SLOT_SIZED_TEXT)) {
      for (let skip = 0; skip + HEX_LENGTH <= run.length; skip++) yield address + BigInt(index + skip);
    }
  }
}

export interface KnownParts {
  readonly text: Text | undefined;
  readonly rodata: Edges;
  readonly signature: Located | undefined;
  readonly selfTest: () => readonly FunctionFacts[];
}

export interface StartUp {
  readonly slot: bigint | undefined;
  /** All of the code was read, and none that deals with the module uses anything like a slot. */
  readonly isAbsent: boolean;
}

function dealsWithModule(
  image: Image,
  facts: FunctionFacts,
  { text, signature, selfTest }: KnownParts,
): boolean {
  if (signature && uses(facts, signature.address)) return true;
  const isInSelfTest = (address: bigint): boolean => selfTest().some((range) => contains(range, address));
  return (
    isInSelfTest(facts.start) ||
    facts.calls
      .slice(0, MAX_CALLS)
      .flatMap(({ target, tables }) => entryPath(image, { address: target, tables }))
      .some((address) => address === text?.start.functionAddress || isInSelfTest(address))
  );
}

/** Looks for code outside the module that both deals with it and reads 40 hex digits. */
export function findStartUp(image: Image, known: KnownParts): StartUp {
  const { text, signature, selfTest } = known;
  const texts = take(slotSizedTexts(image), MAX_HEX_STRINGS);
  const targets = [
    ...texts,
    ...selfTest().map(({ entry }) => entry.address),
    ...(signature ? [signature.address] : []),
  ];
  const isOutside = (site: bigint): boolean => !text || site < text.start.address || site >= text.end.address;
  const read = new Set<bigint>();
  let isMentioned = false;
  const functions = functionsReferring(image, targets);
  let next = functions.next();
  for (let count = 0; !next.done && count < MAX_FUNCTIONS; next = functions.next(), count++) {
    const mentions = next.value.references.filter(({ address }) => looksLikeSlot(image, address));
    if (mentions.length === 0 || !dealsWithModule(image, next.value, known)) continue;
    // A damaged reference point may put the start-up code inside the text, so it is not absent.
    isMentioned = true;
    const references = mentions.filter(({ site }) => isOutside(site));
    for (const address of bytesReadBy({ ...next.value, references })) read.add(address);
  }
  // Reading the second digit of a slot does not make a second slot.
  const firstBytes = [...read].filter((address) => ![1n, 2n].some((back) => read.has(address - back)));
  const isComplete = next.done === true && next.value && texts.length < MAX_HEX_STRINGS;
  return { slot: onlyOne(firstBytes), isAbsent: isComplete && selfTest().length > 0 && !isMentioned };
}
