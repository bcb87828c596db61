import type { Fields } from '../io/reader.js';
import type { AddressRange } from './image.js';

/** More than the longest relocation, which may start before a range and reach into it. */
const MARGIN = 32n;

/**
 * Lets a decoder skip entries before it makes an object or a bigint for them. It takes addresses as
 * rounded numbers and lets a few too many through, so an exact test must follow.
 */
export type Sieve = (address: number, length?: number) => boolean;

export function sieveFor(ranges: readonly AddressRange[]): Sieve {
  const starts = ranges.map(({ start }) => Number(start - MARGIN) * (1 - 4 * Number.EPSILON));
  const ends = ranges.map(({ end }) => Number(end + MARGIN) * (1 + 4 * Number.EPSILON));
  return (address, length = 0) => {
    for (let index = 0; index < ends.length; index++) {
      if (address <= (ends[index] ?? 0) && address + length >= (starts[index] ?? 0)) return true;
    }
    return false;
  };
}

/** Where the entries start whose address, `addressAt` bytes in, passes. A hot loop, so a plain function. */
export function siftEntries(run: Fields, entrySize: number, addressAt: number, sieve: Sieve): number[] {
  const found: number[] = [];
  const { view, length } = run;
  const { littleEndian, wordSize } = run.layout;
  const lowAt = addressAt + (littleEndian ? 0 : wordSize - 4);
  const highAt = addressAt + (littleEndian ? 4 : 0);
  for (let at = 0; at < length; at += entrySize) {
    const high = wordSize === 8 ? view.getUint32(at + highAt, littleEndian) : 0;
    if (sieve(high * 2 ** 32 + view.getUint32(at + lowAt, littleEndian))) found.push(at);
  }
  return found;
}
