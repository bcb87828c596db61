import type { Analysis } from '../../analysis/analyze.js';
import { lazy } from '../../image/lazy.js';
import { readMemory } from '../../image/memory.js';
import { Fields } from '../../io/reader.js';
import type { AlignedRange } from './align.js';
import { ENCODINGS, type Encoding, type InstructionField } from './instruction-fields.js';
import { Moves, type Use } from './moves.js';
import type { Pair } from './report.js';
import type { AddressTest } from './runs.js';

/** A difference counts as an address only if both values lead to the same thing. */

const WORD = 4;
const LONGEST_FIELD = 8;
/** How far before its field an x86 or s390 instruction may start. */
const MAX_OPCODE_LENGTH = 8n;
/** How far a literal, or a part of an address, may be from the instruction that completes it. */
const REACH = 0x1000n;
/** x86 counts from an instruction's end, after any immediate, or from its start for the GOT. */
const PC_OFFSETS = [4n, 5n, 6n, 8n, 0n, -1n, -2n, -3n];

/** The four bytes at a place in both files. */
interface Word {
  readonly at: Pair<bigint>;
  readonly fields: Pair<Fields>;
}

function shiftOf({ a, b }: Pair<bigint>): bigint {
  return b - a;
}

function plus({ a, b }: Pair<bigint>, offset: bigint): Pair<bigint> {
  return { a: a + offset, b: b + offset };
}

function wordAt({ images }: Moves, at: Pair<bigint>): Word | undefined {
  const [a, b] = [readMemory(images.a, at.a, WORD), readMemory(images.b, at.b, WORD)];
  if (!a || !b) return undefined;
  const { layout } = images.a;
  return { at, fields: { a: new Fields(a, layout, 'a word'), b: new Fields(b, layout, 'a word') } };
}

/** By how much a field may change that holds one of `targets`: as it is, or from the code or the GOT. */
function expectedChanges(moves: Moves, at: Pair<bigint>, targets: readonly Pair<bigint>[]): bigint[] {
  const origins = [0n, shiftOf(at), ...moves.tables.map(shiftOf)];
  return [...new Set(targets.map(shiftOf))].flatMap((shift) => origins.map((origin) => shift - origin));
}

function targetsOf(uses: readonly Use[]): Pair<bigint>[] {
  return uses.map(({ target }) => target);
}

/** The word, counted from some origin, is the address of a known place: a pointer or a jump table's entry. */
function leadsToSamePlace(moves: Moves, { at, fields }: Word): boolean {
  const { a, b } = moves.images;
  const table = moves.tableBefore(at.a);
  const origins = [
    ...(a.placement.moves === 'always' ? [] : [{ a: 0n, b: 0n }]),
    ...(a.format === 'pe' ? [{ a: a.placement.base, b: b.placement.base }] : []),
    ...PC_OFFSETS.map((offset) => plus(at, offset)),
    ...moves.tables,
    ...(table ? [table] : []),
  ];
  const add = (origin: bigint, word: Fields): bigint =>
    origin === 0n ? BigInt(word.u32(0)) : origin + BigInt(word.u32(0) | 0);
  return origins.some((origin) =>
    moves.isSamePlace({ a: add(origin.a, fields.a), b: add(origin.b, fields.b) }),
  );
}

/** The word changed by just as much as what its instruction refers to has moved. */
function followsItsTarget(moves: Moves, { at, fields }: Word): boolean {
  const { cpu } = moves.images.a;
  let uses: readonly Use[] = [];
  if (!ENCODINGS[cpu]) uses = moves.usesBetween(at.a - MAX_OPCODE_LENGTH, at.a);
  else if (moves.tableBefore(at.a)?.a === at.a) uses = moves.usesBetween(at.a - REACH, at.a + REACH);
  const change = BigInt((fields.b.u32(0) - fields.a.u32(0)) | 0);
  const expected = expectedChanges(moves, at, targetsOf(uses));
  // s390 counts in halfwords.
  return expected.includes(change) || (cpu === 's390' && expected.includes(2n * change));
}

/** The part changed by as much as a nearby target moved, give or take a carry. */
function partFollows(
  moves: Moves,
  at: Pair<bigint>,
  words: Pair<number>,
  { field, part }: InstructionField,
): boolean {
  if (!part) return false;
  const valueOf = (word: number): bigint => BigInt(part.value?.(word) ?? word & field) << BigInt(part.low);
  const change = valueOf(words.b) - valueOf(words.a);
  const targets = [...targetsOf(moves.usesBetween(at.a - REACH, at.a + REACH)), ...moves.tables];
  const slack = part.low === 0 ? 0n : 1n << BigInt(part.low + 1);
  return expectedChanges(moves, at, targets).some((expected) => {
    const error = BigInt.asIntN(part.high, change - expected);
    return (expected !== 0n || shiftOf(at) !== 0n) && error <= slack && -error <= slack;
  });
}

function isMovedInstruction(moves: Moves, { at, fields }: Word, encoding: Encoding): boolean {
  if (at.a % BigInt(encoding.alignment) !== 0n) return false;
  const read = (word: Fields): number =>
    encoding.halfwords ? (word.u16(0) << 16) | word.u16(2) : word.u32(0);
  const words = { a: read(fields.a), b: read(fields.b) };
  return encoding.fields.some(
    (form) =>
      (words.a & form.mask) >>> 0 === form.opcode &&
      ((words.a ^ words.b) & ~form.field) === 0 &&
      (moves.usesBetween(at.a, at.a).length > 0 || partFollows(moves, at, words, form)),
  );
}

function addressLength(moves: Moves, place: Pair<bigint>): number {
  for (let back = 0; back < LONGEST_FIELD; back++) {
    const size = moves.relocated.get(place.a - BigInt(back)) ?? 0;
    if (size > back) return size - back;
  }
  const encodings = ENCODINGS[moves.images.a.cpu] ?? [];
  for (let back = 0; back < WORD; back++) {
    const word = wordAt(moves, plus(place, BigInt(-back)));
    if (!word) continue;
    if (encodings.some((encoding) => isMovedInstruction(moves, word, encoding))) return WORD - back;
    if (leadsToSamePlace(moves, word) || followsItsTarget(moves, word)) return WORD - back;
  }
  return 0;
}

export function addressTest(sides: Pair<Analysis>, ranges: readonly AlignedRange[]): AddressTest {
  const pieces = ranges.flatMap((range) => range.pieces);
  // It decodes both modules, which equal ones do not need.
  const moves = lazy(() => new Moves(sides, pieces));
  return (place) => addressLength(moves(), place);
}
