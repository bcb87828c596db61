import type { Image } from '../../image/image.js';
import { memoryWindows, readMemory, segmentAt, take } from '../../image/memory.js';
import { Fields } from '../../io/reader.js';
import { loadAt, type Tables } from './tables.js';
import {
  ARRAY_LENGTH,
  holdsPlaceholderWord,
  isNear,
  PLACEHOLDER_WORDS,
  readWord,
  type Constants,
} from './values.js';

/** Places that may be the check's constants, going by what they hold. */

const MAX_LEADS = 16;
/** Beyond the distance of any key, so that the quick test misses none. */
const REACH = 128;

export interface Leads {
  /** Two adjacent words, one with the address of something nearby and one with an offset among the variables. */
  readonly sealed: readonly Constants[];
  /** Words that still hold the placeholder. */
  readonly unsealed: readonly bigint[];
}

/** The aligned words of constant memory whose low halves pass a quick test. */
function* wordsWhere(image: Image, passes: (value: number, address: number) => boolean): Generator<bigint> {
  const { wordSize, littleEndian } = image.layout;
  const step = wordSize / 4;
  for (const segment of image.segments.filter(({ writable }) => !writable)) {
    const start = segment.start + BigInt.asUintN(Math.log2(wordSize), -segment.start);
    for (const { address, bytes } of memoryWindows(image, 0, { start, end: segment.end })) {
      const halves = new Fields(bytes, image.layout, 'a segment').int32s();
      const first = Number(address);
      const found: number[] = [];
      for (let index = littleEndian ? 0 : step - 1; index < halves.length; index += step) {
        const at = first + 4 * (index - (index % step));
        if (passes(halves[index] ?? 0, at)) found.push(at);
      }
      yield* found.map(BigInt);
    }
  }
}

function isBoundary(tables: Tables, value: bigint | undefined): boolean {
  return value !== undefined && loadAt(tables, Number(value))?.writable === true;
}

/** The key does not overlap the word that points at it. */
function isKeyFor(image: Image, word: bigint, key: bigint): boolean {
  const isApart = key >= word + BigInt(image.layout.wordSize) || key + BigInt(ARRAY_LENGTH) <= word;
  return isApart && isNear(word, key) && segmentAt(image, key)?.writable === false;
}

function neighbours({ layout }: Image, word: bigint): bigint[] {
  return [word - BigInt(layout.wordSize), word + BigInt(layout.wordSize)];
}

/** Words that point at something nearby. A sealed module has one, whatever has become of its boundary. */
export function selfReferringWords(image: Image): bigint[] {
  const words = wordsWhere(image, (value, address) => value !== 0 && Math.abs(value - address) < REACH);
  return take(words, 64 * MAX_LEADS).filter(
    // The ELF header has small numbers at small addresses.
    (word) => word > 2 * REACH && isKeyFor(image, word, readWord(image, word) ?? 0n),
  );
}

/** Code has the same number, to test for it, but not twice in a row. */
function placeholderWords(image: Image): bigint[] {
  const lowHalf = Number(BigInt.asIntN(32, PLACEHOLDER_WORDS[0] ?? 0n));
  const words = wordsWhere(image, (value) => value === lowHalf);
  return take(words, MAX_LEADS).filter((word) =>
    neighbours(image, word).some((other) => holdsPlaceholderWord(image, other)),
  );
}

export function findLeads(image: Image, tables: Tables, words: readonly bigint[]): Leads {
  const sealed = words.flatMap((keyAddress) =>
    neighbours(image, keyAddress)
      .filter((word) => isBoundary(tables, readWord(image, word)))
      .map((boundary) => ({ key: readWord(image, keyAddress) ?? 0n, keyAddress, boundary })),
  );
  return { sealed: sealed.slice(0, MAX_LEADS), unsealed: sealed.length > 0 ? [] : placeholderWords(image) };
}

/** Words that hold a boundary and follow or precede a key, for a module whose other word is damaged. */
export function loneBoundaries(image: Image, tables: Tables): bigint[] {
  const last = tables.loads.findLast(({ writable }) => writable);
  if (!last) return [];
  const words = wordsWhere(image, (value) => value >= last.offset && value < last.offset + last.length);
  // Tables of relocations and symbols are full of such numbers, but have no 32 random bytes beside them.
  const isBesideKey = (word: bigint): boolean =>
    [word - BigInt(ARRAY_LENGTH), word + BigInt(2 * image.layout.wordSize)].some((start) =>
      looksRandom(image, start),
    );
  const found: bigint[] = [];
  for (const word of words) if (isBesideKey(word) && found.push(word) === MAX_LEADS) break;
  return found;
}

const MAX_ZEROS_IN_KEY = 12;

function looksRandom(image: Image, address: bigint): boolean {
  const bytes = readMemory(image, address, ARRAY_LENGTH);
  return bytes !== undefined && bytes.filter((byte) => byte === 0).length <= MAX_ZEROS_IN_KEY;
}
