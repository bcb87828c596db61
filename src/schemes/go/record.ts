import type { AddressRange, Image } from '../../image/image.js';
import { fileOffsetOf, readMemory, spanAt } from '../../image/memory.js';
import { Fields } from '../../io/reader.js';
import { MAGIC } from './signs.js';

/** `go:fipsinfo`: the magic, the digest, its own address, and a start and an end for each range. */

export const DIGEST_OFFSET = MAGIC.length;
export const DIGEST_LENGTH = 32;
const POINTERS_OFFSET = DIGEST_OFFSET + DIGEST_LENGTH;
export const RANGE_NAMES = ['text', 'rodata', 'noptrdata', 'data'] as const;
const POINTER_COUNT = 1 + 2 * RANGE_NAMES.length;

export interface FipsRecord {
  readonly address: bigint;
  readonly hasMagic: boolean;
  readonly digest: Buffer;
  /** Absent if a pointer leads into another image. */
  readonly ranges: readonly AddressRange[] | undefined;
  readonly pointsToItself: boolean;
}

export function recordLength({ layout }: Image): number {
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

export function readRecords(image: Image, addresses: readonly bigint[]): FipsRecord[] {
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
