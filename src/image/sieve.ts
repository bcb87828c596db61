import type { Fields } from '../io/reader.js';
import type { AddressRange } from './image.js';

/** More than the longest relocation, which may start before a range and reach into it. */
const MARGIN = 32n;

/**
 * Lets a decoder skip entries before it makes an object or a bigint for them. It takes addresses as
 * rounded numbers and lets a few too many through, so an exact test must follow.
 */
export interface Sieve {
  (address: number, length?: number): boolean;
  readonly hull?: Hull | undefined;
  /** Relocations that name no symbol may be skipped. */
  readonly symbolicOnly?: boolean;
}

/** One span round all of the ranges, in signed 32-bit numbers, which a loop can test with no call. */
interface Hull {
  readonly start: number;
  readonly length: number;
}

function hullOf(ranges: readonly AddressRange[]): Hull | undefined {
  let [first, last] = [ranges[0]?.start ?? 0n, 0n];
  for (const { start, end } of ranges) {
    if (start < first) first = start;
    if (end > last) last = end;
  }
  const length = last - first + 2n * MARGIN;
  return length < 1n << 31n
    ? { start: Number(BigInt.asIntN(32, first - MARGIN)), length: Number(length) }
    : undefined;
}

export function sieveFor(ranges: readonly AddressRange[]): Sieve {
  const starts = ranges.map(({ start }) => Number(start - MARGIN) * (1 - 4 * Number.EPSILON));
  const ends = ranges.map(({ end }) => Number(end + MARGIN) * (1 + 4 * Number.EPSILON));
  const passes: Sieve = (address, length = 0) => {
    for (let index = 0; index < ends.length; index++) {
      if (address <= (ends[index] ?? 0) && address + length >= (starts[index] ?? 0)) return true;
    }
    return false;
  };
  return Object.assign(passes, { hull: hullOf(ranges) });
}

/** Where the entries start whose address, `addressAt` bytes in, passes. A hot loop, so a plain function. */
export function siftEntries(run: Fields, entrySize: number, addressAt: number, sieve: Sieve): number[] {
  const found: number[] = [];
  const fields = run.int32s();
  const { length } = fields;
  const { littleEndian, wordSize } = run.layout;
  const lowAt = (addressAt + (littleEndian ? 0 : wordSize - 4)) >> 2;
  const highAt = (addressAt + (littleEndian ? 4 : 0)) >> 2;
  const { hull } = sieve;
  for (let index = 0, step = entrySize >> 2; index < length; index += step) {
    const low = fields[index + lowAt] ?? 0;
    if (hull) {
      const distance = (low - hull.start) | 0;
      if (distance < 0 || distance > hull.length) continue;
    }
    const high = wordSize === 8 ? (fields[index + highAt] ?? 0) >>> 0 : 0;
    if (sieve(high * 2 ** 32 + (low >>> 0))) found.push(4 * index);
  }
  return found;
}
