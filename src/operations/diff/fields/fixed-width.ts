import type { Moves } from '../moves.js';
import { both, plus } from '../pair.js';
import type { Pair } from '../report.js';
import { SAME, UNKNOWN, type Judgement } from '../targets.js';
import { formsOver, INSTRUCTION_SIZE, instructionsOver, type InstructionField } from './encodings.js';
import type { Excerpt, Reading } from './reading.js';
import { mayBeRelaxed } from './relaxations.js';

/** The address fields of CPUs that spread an address over several instructions. */

/** How far a part of an address may be from the instruction that completes it, or from the one that it counts from. */
const REACH = 0x1000n;
const PAGE = 0xfffn;
const ZERO = { a: 0n, b: 0n };

/** Whether the two fields are that part of `target`, counted from one of the places that code counts from. */
function isPartOf(
  moves: Moves,
  at: Pair<bigint>,
  words: Pair<number>,
  form: InstructionField,
  target: Pair<bigint>,
): boolean {
  const { field, part } = form;
  if (!part) return false;
  const values = both(words, (word) => BigInt(part.value?.(word) ?? word & field) << BigInt(part.low));
  const errorsFrom = (origin: Pair<bigint>, goal = target): Pair<bigint> =>
    both(values, (value, side) => BigInt.asIntN(part.high, value - (goal[side] - origin[side])));
  if (moves.image.cpu === 'aarch64') {
    const page = (address: bigint): bigint => address & ~PAGE;
    const { a, b } = errorsFrom(both(at, page), both(target, page));
    return a === 0n && b === 0n;
  }
  const unit = 1n << BigInt(part.low);
  const isWithin = (error: bigint, limit: bigint): boolean => error < limit && -error < limit;
  return [ZERO, at, ...moves.tables].some((origin) => {
    const { a, b } = errorsFrom(origin);
    return isWithin(a, origin === at ? unit + REACH : unit) && isWithin(a - b, unit);
  });
}

/** An upper part is as good as the worst of the addresses that are made with it. */
function judgePart(moves: Moves, at: Pair<bigint>, words: Pair<number>, form: InstructionField): Judgement {
  const fits = (target: Pair<bigint>): boolean => isPartOf(moves, at, words, form, target);
  const uses = moves
    .usesBetween(at.a - REACH, at.a + REACH)
    .filter(({ references }) => fits(both(references, ({ address }) => address)));
  if (uses.some((use) => moves.judge(use).verdict !== 'same')) return UNKNOWN;
  return uses.length > 0 || moves.tables.some(fits) ? SAME : UNKNOWN;
}

export function readFixedWidth(moves: Moves, { start, bytes, at }: Excerpt): Reading[] {
  const { image } = moves;
  const endOf = (offset: number): bigint => start.a + BigInt(offset + INSTRUCTION_SIZE);
  const fields = formsOver(image, bytes, at).map(({ at: offset, words, encoding, form }): Reading => {
    const place = plus(start, offset);
    const uses = moves.usesBetween(place.a, place.a).filter(({ thumb }) => thumb === !!encoding.halfwords);
    const judgements = uses.map((use) => moves.judge(use));
    const decoded = judgements.find(({ verdict }) => verdict !== 'same') ?? judgements[0];
    // What an upper part amounts to by itself is no address yet.
    const isPart = form.part && decoded?.verdict !== 'same';
    return { ...(isPart ? judgePart(moves, place, words, form) : (decoded ?? UNKNOWN)), end: endOf(offset) };
  });
  if (fields.length > 0) return fields;
  const relaxed = instructionsOver(image, bytes, at).filter(({ words }) => mayBeRelaxed(image.cpu, words));
  return relaxed.map(({ at: offset }) => ({ ...UNKNOWN, end: endOf(offset) }));
}
