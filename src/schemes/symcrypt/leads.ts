import type { Image } from '../../image/image.js';
import { memoryWindows, readMemory, segmentAt } from '../../image/memory.js';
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

/** Places that may be the check's constants, going by what they hold. Tables of a small file can look alike. */

const MAX_LEADS = 16;
const MAX_HITS = 4096;
/** Beyond the distance of any key, so that the quick test misses none. */
const REACH = 128;
/** Tables of relocations and symbols have more in any 32 bytes. */
const MAX_ZEROS_IN_KEY = 15;

/** The aligned words of constant memory whose low halves pass a quick test. */
function wordsWhere(image: Image, passes: (value: number, address: number) => boolean): bigint[] {
  const { wordSize, littleEndian } = image.layout;
  const step = wordSize / 4;
  const found: number[] = [];
  for (const segment of image.segments.filter(({ writable }) => !writable)) {
    const start = segment.start + BigInt.asUintN(Math.log2(wordSize), -segment.start);
    for (const { address, bytes } of memoryWindows(image, 0, { start, end: segment.end })) {
      const halves = new Fields(bytes, image.layout, 'a segment').int32s();
      let at = Number(address);
      for (let index = littleEndian ? 0 : step - 1; index < halves.length; index += step, at += wordSize) {
        if (passes(halves[index] ?? 0, at) && found.length < MAX_HITS) found.push(at);
      }
    }
  }
  return found.map(BigInt);
}

function neighbours({ layout }: Image, word: bigint): bigint[] {
  return [word - BigInt(layout.wordSize), word + BigInt(layout.wordSize)];
}

export function looksLikeKey(image: Image, address: bigint): boolean {
  const bytes = readMemory(image, address, ARRAY_LENGTH);
  return bytes !== undefined && bytes.filter((byte) => byte === 0).length <= MAX_ZEROS_IN_KEY;
}

/** Words that point at 32 constant bytes nearby. A sealed module has one, whatever has become of its boundary. */
export function keyAddressWords(image: Image): bigint[] {
  const words = wordsWhere(image, (value, address) => value > 2 * REACH && Math.abs(value - address) < REACH);
  const pointsAtKey = (word: bigint): boolean => {
    const key = readWord(image, word) ?? 0n;
    const isApart = key >= word + BigInt(image.layout.wordSize) || key + BigInt(ARRAY_LENGTH) <= word;
    return isApart && isNear(word, key) && segmentAt(image, key)?.writable === false;
  };
  return words.filter(pointsAtKey).slice(0, MAX_LEADS);
}

/** Those of `words` that have an offset among the variables beside them. */
export function sealedConstants(image: Image, tables: Tables, words: readonly bigint[]): Constants[] {
  return words.flatMap((keyAddress) =>
    neighbours(image, keyAddress)
      .filter((word) => loadAt(tables, Number(readWord(image, word)))?.writable)
      .map((boundary) => ({ key: readWord(image, keyAddress) ?? 0n, keyAddress, boundary })),
  );
}

/** The words of an unsealed module. Code has the same number, to test for it, but not twice in a row. */
export function placeholderWords(image: Image): bigint[] {
  const lowHalf = Number(BigInt.asIntN(32, PLACEHOLDER_WORDS[0] ?? 0n));
  return wordsWhere(image, (value) => value === lowHalf)
    .filter((word) => neighbours(image, word).some((other) => holdsPlaceholderWord(image, other)))
    .slice(0, MAX_LEADS);
}

/** Words that hold a boundary and follow or precede a key, for a module whose other word is damaged. */
export function boundaryWords(image: Image, tables: Tables): bigint[] {
  const last = tables.loads.findLast(({ writable }) => writable);
  if (!last) return [];
  const words = wordsWhere(image, (value) => value >= last.offset && value < last.offset + last.length);
  const keysBeside = (word: bigint): bigint[] =>
    [-ARRAY_LENGTH, image.layout.wordSize, 2 * image.layout.wordSize].map(
      (distance) => word + BigInt(distance),
    );
  return words.filter((word) => keysBeside(word).some((key) => looksLikeKey(image, key))).slice(-MAX_LEADS);
}
