import { machineAt } from '../../../arch/cpus.js';
import type { Moves } from '../moves.js';
import { both, plus } from '../pair.js';
import type { Pair } from '../report.js';
import type { Reference } from '../side.js';
import { SAME, UNKNOWN, type Judgement } from '../targets.js';
import {
  formsOver,
  hasDelaySlot,
  INSTRUCTION_SIZE,
  instructionsOver,
  type InstructionField,
  type Instructions,
} from './encodings.js';
import { judgeGuess, type Excerpt, type Reading } from './reading.js';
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

/** Where the branch at `at` leads in each file, if that is code. */
function judgeBranch(moves: Moves, at: Pair<bigint>, thumb: boolean): Judgement {
  const { a, b } = both(moves.sides, (side, name): Reference | undefined => {
    const machine = machineAt(side.image, { address: at[name] | (thumb ? 1n : 0n) });
    const flow = machine?.step();
    const address = flow && 'target' in flow ? machine?.space.addressOf(flow.target) : undefined;
    return address !== undefined && side.isCode(address)
      ? { address, access: 'call', tables: moves.tables[0]?.[name] }
      : undefined;
  });
  return (a && b && judgeGuess(moves, { a, b })) ?? UNKNOWN;
}

/** What the decoder saw the instruction refer to. It takes a delay slot for a part of its branch. */
function judgeDecoded(
  moves: Moves,
  excerpt: Excerpt,
  { at, encoding }: Instructions,
  isBranch: boolean,
): Judgement | undefined {
  const [before] = instructionsOver(moves.image, excerpt.bytes, at - INSTRUCTION_SIZE);
  const isInSlot = !isBranch && before !== undefined && hasDelaySlot(moves.image.cpu, before.words.a);
  const site = excerpt.start.a + BigInt(isInSlot ? before.at : at);
  const judgements = moves
    .usesBetween(site, site)
    .filter(
      ({ thumb, references }) =>
        thumb === !!encoding.halfwords && (!isInSlot || references.a.access !== 'call'),
    )
    .filter(({ references }) => !isBranch || references.a.access === 'call')
    .map((use) => moves.judge(use));
  return judgements.find(({ verdict }) => verdict !== 'same') ?? judgements[0];
}

export function readFixedWidth(moves: Moves, excerpt: Excerpt): Reading[] {
  const { image } = moves;
  const { start, bytes, at } = excerpt;
  const endOf = (offset: number): bigint => start.a + BigInt(offset + INSTRUCTION_SIZE);
  const fields = formsOver(image, bytes, at).map(({ form, ...instructions }): Reading => {
    const place = plus(start, instructions.at);
    let judgement = judgeDecoded(moves, excerpt, instructions, !!form.isBranch) ?? UNKNOWN;
    // What an upper part amounts to by itself is no address yet.
    if (form.part && judgement.verdict !== 'same')
      judgement = judgePart(moves, place, instructions.words, form);
    if (form.isBranch && judgement.verdict === 'unknown')
      judgement = judgeBranch(moves, place, !!instructions.encoding.halfwords);
    return { ...judgement, end: endOf(instructions.at) };
  });
  const relaxed = instructionsOver(image, bytes, at).filter(({ words }) => mayBeRelaxed(image.cpu, words));
  return fields.length > 0 ? fields : relaxed.map(({ at: offset }) => ({ ...UNKNOWN, end: endOf(offset) }));
}
