import { checkLimit } from '../io/errors.js';
import type { Reader } from '../io/reader.js';
import type { AddressRange, Relocation } from './image.js';
import { LIMITS } from './limits.js';
import { overlaps, spanAt } from './memory.js';
import { sieveFor, type Sieve } from './sieve.js';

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

/** Counts what tables claim. A real file has fewer relocations than 4-byte words. */
export function relocationBudget(reader: Reader): (count: number) => void {
  const limit = Math.min(LIMITS.relocations, Math.floor(reader.size / 4));
  let total = 0;
  return (count) => checkLimit('relocations', (total += count), limit);
}
