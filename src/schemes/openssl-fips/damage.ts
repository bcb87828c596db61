import { entryOf, type Entry } from '../../arch/cpus.js';
import { returnValueOf, returnValuesAfterBitFlips } from '../../arch/evaluate.js';
import type { FunctionFacts } from '../../arch/survey.js';
import type { Image } from '../../image/image.js';
import { contains, lengthOf, readMemory } from '../../image/memory.js';
import type { Range, Recipe } from '../module.js';
import { computeDigest, isComputable } from '../recipe.js';
import { MAX_CANDIDATE_BYTES, MAX_CANDIDATES, type Known } from './candidates.js';
import { findAnyDigest } from './digest-search.js';
import type { Located } from './evidence.js';
import { hashedRangesOf, recipeOf } from './message.js';
import { isCode } from './text.js';

/**
 * The code that locates the text is hashed too, so a changed bit may hide the ranges. If changing one
 * bit back gives ranges whose digest is in the file, the file is proven not to be the one that was embedded.
 */

/** The self-test asks for the reference points before it does anything else. */
const MAX_EARLY_CALLS = 6;
/** Enough to try every bit of both functions, unoptimised and with a stack protector. */
const MAX_STEPS = 400_000;

export interface Damage {
  readonly address: bigint;
  readonly bit: number;
  /** As they were. */
  readonly ranges: readonly Range[];
}

/** The functions that may be `FIPS_text_start` and `FIPS_text_end`, each after the other. */
function suspects(image: Image, { textStart, textEnd }: Known['symbols'], selfTest?: FunctionFacts): Entry[] {
  if (textStart && textEnd) return [entryOf(image, textStart), entryOf(image, textEnd)];
  const calls = selfTest?.calls.slice(0, MAX_EARLY_CALLS) ?? [];
  return calls.map(({ target, tables }) => ({ address: target, tables }));
}

function* possibleDamage(image: Image, { symbols, selfTest, rodata, signature }: Known): Generator<Damage> {
  const located = (address: bigint): Located => ({ address, foundBy: 'digest-match' });
  const functions = suspects(image, symbols, selfTest[0]);
  const budget = { left: MAX_STEPS };
  for (const [index, intact] of functions.entries()) {
    const known = returnValueOf(image, intact);
    if (known.kind !== 'address' || !isCode(image, known.address)) continue;
    for (const side of [-1, 1]) {
      const neighbour = functions[index + side];
      if (!neighbour) continue;
      for (const { address, bit, returned } of returnValuesAfterBitFlips(image, neighbour, budget)) {
        const [start, end] = side < 0 ? [returned, known.address] : [known.address, returned];
        const ranges = hashedRangesOf({ start: located(start), end: located(end) }, rodata, signature);
        if (ranges.some((range) => contains(range, address))) yield { address, bit, ranges };
      }
    }
  }
}

function recipeUndoing(image: Image, { address, bit, ranges }: Damage): Recipe {
  const original = Uint8Array.of((readMemory(image, address, 1)?.[0] ?? 0) ^ (1 << bit));
  const message = ranges.flatMap((range) =>
    contains(range, address)
      ? [{ start: range.start, end: address }, original, { start: address + 1n, end: range.end }]
      : [range],
  );
  return { ...recipeOf(ranges), message };
}

export function findDamage(image: Image, known: Known): Damage | undefined {
  const tried: Damage[] = [];
  const digests: Buffer[] = [];
  let bytesLeft = MAX_CANDIDATE_BYTES;
  for (const damage of possibleDamage(image, known)) {
    if (!isComputable(image, recipeOf(damage.ranges))) continue;
    bytesLeft -= damage.ranges.reduce((sum, range) => sum + lengthOf(range), 0);
    if (bytesLeft < 0 || tried.length === MAX_CANDIDATES) break;
    tried.push(damage);
    digests.push(computeDigest(image, recipeUndoing(image, damage)));
  }
  const match = findAnyDigest(image, digests);
  return match && tried[match.index];
}
