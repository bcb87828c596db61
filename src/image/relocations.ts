import { checkLimit } from '../io/errors.js';
import type { Reader } from '../io/reader.js';
import type { AddressRange, Relocation } from './image.js';
import { LIMITS } from './limits.js';
import { overlaps, spanAt } from './memory.js';

const LONGEST_RELOCATION = 32n;

/**
 * Lets a decoder skip relocations before it makes an object or a bigint for them. It takes addresses
 * as rounded numbers, so it lets a few too many through; `relocationsWithin` drops those.
 */
export type Sieve = (address: number, length?: number) => boolean;

function sieveFor(ranges: readonly AddressRange[]): Sieve {
  const starts = ranges.map(({ start }) => Number(start - LONGEST_RELOCATION) * (1 - Number.EPSILON));
  const ends = ranges.map(({ end }) => Number(end) * (1 + Number.EPSILON));
  return (address, length = 0) => {
    for (let index = 0; index < ends.length; index++) {
      if (address <= (ends[index] ?? 0) && address + length >= (starts[index] ?? 0)) return true;
    }
    return false;
  };
}

export function* relocationsWithin(
  within: readonly AddressRange[] | undefined,
  decode: (sieve: Sieve) => Iterable<Relocation>,
): Generator<Relocation> {
  if (!within) return yield* decode(() => true);
  for (const relocation of decode(sieveFor(within))) {
    const span = spanAt(relocation.address, relocation.size);
    if (within.some((range) => overlaps(range, span))) yield relocation;
  }
}

/** Counts what a packed table claims. A real file has fewer relocations than 4-byte words. */
export function relocationBudget(reader: Reader): (count: number) => void {
  const limit = Math.min(LIMITS.relocations, Math.floor(reader.size / 4));
  let total = 0;
  return (count) => checkLimit('packed relocations', (total += count), limit);
}
