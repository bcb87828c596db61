import type { AddressRange, Image } from '../../image/image.js';
import { fileOffsetOf, readMemory, searchMemory, spanAt, take } from '../../image/memory.js';
import { checkLimit } from '../../io/errors.js';
import { Fields } from '../../io/reader.js';

/** `go:fipsinfo`: the magic, the digest, its own address, and a start and an end for each range. */

const MAGIC = '\xff Go fipsinfo \xff\0';
export const DIGEST_OFFSET = MAGIC.length;
export const DIGEST_LENGTH = 32;
const POINTERS_OFFSET = DIGEST_OFFSET + DIGEST_LENGTH;
export const RANGE_NAMES = ['text', 'rodata', 'noptrdata', 'data'] as const;
const POINTER_COUNT = 1 + 2 * RANGE_NAMES.length;

const SECTION_NAME = /^\.go\.fipsinfo$|,__go_fipsinfo$/;
/** A program has one record for each Go runtime in it, and the magic of each Go program that it carries. */
const MAX_MAGIC_HITS = 1024;
const MAX_RECORDS = 16;

export interface FipsRecord {
  readonly address: bigint;
  readonly hasMagic: boolean;
  readonly digest: Buffer;
  /** Absent if a pointer leads into another image. */
  readonly ranges: readonly AddressRange[] | undefined;
  readonly pointsToItself: boolean;
}

function recordLength({ layout }: Image): number {
  return POINTERS_OFFSET + POINTER_COUNT * layout.wordSize;
}

function pairUp(pointers: readonly (bigint | undefined)[]): AddressRange[] | undefined {
  const ranges: AddressRange[] = [];
  for (let index = 0; index < pointers.length; index += 2) {
    const [start, end] = pointers.slice(index, index + 2);
    if (start === undefined || end === undefined) return undefined;
    ranges.push({ start, end });
  }
  return ranges;
}

function readRecords(image: Image, addresses: readonly bigint[]): FipsRecord[] {
  const length = recordLength(image);
  const stored = addresses.filter((address) => fileOffsetOf(image, address, length) !== undefined);
  if (stored.length === 0) return [];
  const relocations = image.relocations(stored.map((address) => spanAt(address, length)));
  const targets = new Map(Array.from(relocations, ({ address, target }) => [address, target]));
  return stored.flatMap((address) => {
    const bytes = readMemory(image, address, length);
    if (!bytes) return [];
    const fields = new Fields(bytes, image.layout, 'the go:fipsinfo record');
    const [self, ...bounds] = Array.from({ length: POINTER_COUNT }, (_, index) => {
      const at = POINTERS_OFFSET + index * image.layout.wordSize;
      // Where there is a relocation, the bytes in place may be zero or a link in a chain of fixups.
      return targets.has(address + BigInt(at)) ? targets.get(address + BigInt(at)) : fields.word(at);
    });
    return {
      address,
      hasMagic: bytes.toString('latin1', 0, DIGEST_OFFSET) === MAGIC,
      digest: bytes.subarray(DIGEST_OFFSET, POINTERS_OFFSET),
      ranges: pairUp(bounds),
      pointsToItself: self === address,
    };
  });
}

function* magicIn(image: Image, ranges: readonly AddressRange[]): Generator<bigint> {
  const magic = Buffer.from(MAGIC, 'latin1');
  for (const range of ranges) yield* searchMemory(image, magic, range);
}

/**
 * The record's own section vouches for it. Elsewhere only the pointer to itself tells it from a mention
 * of the magic, or from the record of another program that this one carries as data.
 */
export function findRecords(image: Image): FipsRecord[] {
  const sections = image.sections.filter(({ name }) => SECTION_NAME.test(name));
  const vouched = sections.map(({ start }) => start);
  const places = sections.length > 0 ? sections : image.segments.filter(({ writable }) => writable);
  const hits = take(magicIn(image, places), MAX_MAGIC_HITS + 1);
  const addresses = [...new Set([...vouched, ...hits])];
  checkLimit('possible go:fipsinfo records', addresses.length, MAX_MAGIC_HITS);
  const records = readRecords(image, addresses).filter(
    ({ address, pointsToItself }) => pointsToItself || vouched.includes(address),
  );
  checkLimit('go:fipsinfo records', records.length, MAX_RECORDS);
  return records;
}
