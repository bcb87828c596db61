import type { Moves } from '../moves.js';
import { both, plus } from '../pair.js';
import type { Pair } from '../report.js';
import type { Reference, Side } from '../side.js';
import { UNKNOWN, type Judgement } from '../targets.js';
import type { Use } from '../uses.js';
import { judgeAddress, judgeGuess, type Excerpt, type Reading } from './reading.js';

/** The 32-bit fields of x86 instructions, and what the psABI lets a linker make of a load from the GOT. */

const FIELD = 4;
/** A REX prefix, an opcode and a ModRM byte. */
const HEAD = 3;
const MAX_HEAD = 8n;
/** A smaller displacement is a field of a structure, unless it counts from the GOT. */
const MIN_DISTANCE = 0x400n;
/** The sizes of an immediate that may follow a displacement. */
const IMMEDIATES = [0, 1, 2, 4];

const [CALL, JMP, NOP, ADDR32, LEA, MOV, MOV_IMMEDIATE, TEST, GROUP_1, GROUP_3, GROUP_5] = [
  0xe8, 0xe9, 0x90, 0x67, 0x8d, 0x8b, 0xc7, 0x85, 0x81, 0xf7, 0xff,
];

const [REX_W, REX_R, REX_X, REX_B] = [8, 4, 2, 1];

function isBranch(code: Buffer, field: number): boolean {
  const last = code.readUInt8(field - 1);
  return last === CALL || last === JMP || (code[field - 2] === 0x0f && last >> 4 === 8);
}

/** Whether a ModRM byte, with or without a SIB byte, calls for a 32-bit displacement from a register. */
function hasBaseRegister(code: Buffer, field: number): boolean {
  const [before, last] = [code.readUInt8(field - 2), code.readUInt8(field - 1)];
  const isFromStack = (before & 0xc7) === 0x84 && (last & 7) === 4;
  return !isFromStack && ((last >> 6 === 2 && (last & 7) !== 4) || (before & 0xc7) === 0x84);
}

/** Where a field may count from. */
function originsOf(
  moves: Moves,
  { bytes: { a: code } }: Excerpt,
  field: number,
  at: Pair<bigint>,
): Pair<bigint>[] {
  const { image, sides, tables } = moves;
  const isRipRelative = image.cpu === 'x86_64' && (code.readUInt8(field - 1) & 0xc7) === 5;
  const hasNoBase = image.cpu === 'x86' && (code.readUInt8(field - 1) & 0xc7) === 5;
  const countsFromTable =
    hasNoBase || ((image.cpu === 'x86' || image.format === 'pe') && hasBaseRegister(code, field));
  const isFixed =
    image.format === 'pe'
      ? false
      : sides.a.image.placement.moves !== 'always' && sides.b.image.placement.moves !== 'always';
  return [
    ...(isRipRelative ? IMMEDIATES.map((size) => plus(at, FIELD + size)) : []),
    ...(countsFromTable ? tables : []),
    ...(isFixed || (image.format === 'pe' && image.cpu === 'x86') ? [{ a: 0n, b: 0n }] : []),
  ];
}

/** `add $_GLOBAL_OFFSET_TABLE_, %reg`, which counts from an instruction shortly before. */
function isGotDistance({ image, tables }: Moves, at: Pair<bigint>, values: Pair<bigint>): boolean {
  return (
    image.cpu === 'x86' &&
    tables.some((table) => {
      const back = at.a + values.a - table.a;
      return back > 0n && back < 64n && back === at.b + values.b - table.b;
    })
  );
}

/** Assembly code counts from a label whose address it has popped, and a distance from the GOT may stand anywhere. */
function judgeFromLabel(
  moves: Moves,
  uses: readonly Use[],
  values: Pair<bigint>,
  hasBase: boolean,
): Judgement[] {
  const { sides, alignment, tables } = moves;
  const decoded = uses.filter(
    ({ references: { a, b } }) => alignment.inB(a.address - values.a) === b.address - values.b,
  );
  if (decoded.length > 0) return decoded.map((use) => moves.judge(use));
  const guesses = tables.flatMap(
    (table) =>
      judgeAddress(
        moves,
        both(table, (start, side) => start + values[side]),
      ) ?? [],
  );
  // Whatever the register holds, only a distance across the image depends on the link.
  const mayBeDistance = (side: 'a' | 'b'): boolean => {
    const { segments } = sides[side].image;
    const size = values[side] < 0n ? -values[side] : values[side];
    return size >= MIN_DISTANCE && size < (segments.at(-1)?.end ?? 0n) - (segments[0]?.start ?? 0n);
  };
  const isInDoubt = hasBase && mayBeDistance('a') && mayBeDistance('b');
  return [...guesses.filter(({ verdict }) => verdict === 'same'), ...(isInDoubt ? [UNKNOWN] : [])];
}

function judgeField(moves: Moves, excerpt: Excerpt, field: number): Judgement[] {
  const at = plus(excerpt.start, field);
  const values = both(excerpt.bytes, (code) => BigInt(code.readInt32LE(field)));
  const from = (origin: Pair<bigint>): Pair<bigint> =>
    both(origin, (address, side) => BigInt.asUintN(8 * moves.image.layout.wordSize, address + values[side]));
  const uses = moves.usesBetween(at.a - MAX_HEAD, at.a - 1n);
  const decoded = (target: Pair<bigint>): Judgement | undefined => {
    const use = uses.find(({ references: { a, b } }) => a.address === target.a && b.address === target.b);
    return use && moves.judge(use);
  };
  const found = originsOf(moves, excerpt, field, at).flatMap(
    (origin) => decoded(from(origin)) ?? judgeAddress(moves, from(origin)) ?? [],
  );
  if (moves.image.cpu === 'x86')
    found.push(...judgeFromLabel(moves, uses, values, hasBaseRegister(excerpt.bytes.a, field)));
  if (isBranch(excerpt.bytes.a, field)) {
    const target = from(plus(at, FIELD));
    const call = both(target, (address, side): Reference => ({
      address,
      access: 'call',
      tables: moves.tables[0]?.[side],
    }));
    const isCode = moves.sides.a.isCode(target.a) && moves.sides.b.isCode(target.b);
    const judgement = decoded(target);
    // A stub finds the GOT by a register, whose value the decoder may have lost.
    if (judgement && judgement.verdict !== 'unknown') found.push(judgement);
    else if (isCode) found.push(moves.targets.ofReferences(call));
    // A call to a weak function that is absent.
    else if (target.a === 0n || target.b === 0n) found.push(UNKNOWN);
  }
  if (isGotDistance(moves, at, values)) found.push({ verdict: 'same' });
  else if (
    moves.image.cpu === 'x86' &&
    moves.tables.length === 0 &&
    (excerpt.bytes.a[field - 2] === GROUP_1 || hasBaseRegister(excerpt.bytes.a, field))
  ) {
    found.push(UNKNOWN);
  }
  return found;
}

/** An instruction that uses a symbol's address, whichever way it gets it. */
interface Relaxable {
  /** The same for every form of one instruction. */
  readonly operation: string;
  readonly reference: Reference | undefined;
  /** The register that holds the GOT's address. */
  readonly base?: number | undefined;
}

/** Reads the instruction that ends with the field at `field`. */
function relaxableAt(
  side: Side,
  code: Buffer,
  field: number,
  at: bigint,
  table: bigint | undefined,
): Relaxable | undefined {
  const { cpu, layout } = side.image;
  const [prefix, opcode, modrm] = [
    code.readUInt8(field - 3),
    code.readUInt8(field - 2),
    code.readUInt8(field - 1),
  ];
  const value = BigInt(code.readInt32LE(field));
  const next = at + BigInt(FIELD);
  const branch = (operation: string, address: bigint): Relaxable => ({
    operation,
    reference: { address, access: 'address' },
  });
  if ((opcode === ADDR32 || opcode === NOP) && (modrm === CALL || modrm === JMP))
    return branch(modrm === CALL ? 'call' : 'jmp', next + value);
  if ((opcode === CALL || opcode === JMP) && code[field + FIELD - 1] === NOP) {
    return branch(opcode === CALL ? 'call' : 'jmp', next - 1n + BigInt(code.readInt32LE(field - 1)));
  }
  const rex = cpu === 'x86_64' && prefix >> 4 === 4 ? prefix : 0;
  const extension = (modrm >> 3) & 7;
  if (modrm >> 6 === 3) {
    const register = (modrm & 7) + 8 * (rex & REX_B);
    const name =
      opcode === GROUP_1
        ? `op${extension}`
        : extension !== 0
          ? undefined
          : { [MOV_IMMEDIATE]: 'load', [GROUP_3]: 'test' }[opcode];
    const address = BigInt.asUintN(32, value);
    return name === undefined
      ? undefined
      : { operation: `${name} ${register}`, reference: { address, access: 'address' } };
  }
  const hasNoBase = (modrm & 0xc7) === 5;
  if (!hasNoBase && (cpu === 'x86_64' || modrm >> 6 !== 2)) return undefined;
  const origin = hasNoBase ? (cpu === 'x86_64' ? next : 0n) : table;
  const address = origin === undefined ? undefined : BigInt.asUintN(8 * layout.wordSize, origin + value);
  const reference: Reference | undefined =
    address === undefined
      ? undefined
      : opcode === LEA
        ? { address, access: 'address' }
        : { address, access: 'data', size: layout.wordSize };
  const base = hasNoBase ? undefined : modrm & 7;
  if (opcode === GROUP_5)
    return extension === 2 || extension === 4
      ? { operation: extension === 2 ? 'call' : 'jmp', reference, base }
      : undefined;
  const name =
    (opcode & 0xc7) === 3 ? `op${opcode >> 3}` : { [MOV]: 'load', [LEA]: 'load', [TEST]: 'test' }[opcode];
  return name === undefined
    ? undefined
    : { operation: `${name} ${extension + 2 * (rex & REX_R)}`, reference, base };
}

/** A linker moves REX.R to REX.B, and may drop REX.W from a `mov` of an address that fits 32 bits. */
function hasSameWidth({ image }: Moves, bytes: Pair<Buffer>, field: number): boolean {
  const { a, b } = both(bytes, (code) => {
    const isImmediate = code.readUInt8(field - 1) >> 6 === 3;
    const prefix = code.readUInt8(field - HEAD);
    const rex = image.cpu === 'x86_64' && prefix >> 4 === 4 ? prefix : 0;
    return {
      stray: rex & (isImmediate ? REX_R | REX_X : REX_X | REX_B),
      wide: rex & REX_W,
      mayNarrow: code[field - 2] === MOV_IMMEDIATE,
    };
  });
  return a.stray === b.stray && (a.wide === b.wide || (a.wide ? b.mayNarrow : a.mayNarrow));
}

function judgeRelaxed(moves: Moves, { start, bytes }: Excerpt, field: number): Judgement[] {
  const { a, b } = both(bytes, (code, side) =>
    relaxableAt(moves.sides[side], code, field, start[side] + BigInt(field), moves.tables[0]?.[side]),
  );
  if (!a || a.operation !== b?.operation) return [];
  if (a.base !== undefined && b.base !== undefined && a.base !== b.base) return [];
  if (!a.reference || !b.reference || !hasSameWidth(moves, bytes, field)) return [UNKNOWN];
  const isAbsent = a.reference.address === 0n || b.reference.address === 0n;
  const judgement = judgeGuess(moves, { a: a.reference, b: b.reference }) ?? (isAbsent ? UNKNOWN : undefined);
  return judgement ? [judgement] : [];
}

function mayBeRelaxedPrefix({ image }: Moves, { bytes, at }: Excerpt): boolean {
  return image.cpu === 'x86_64' && bytes.a.readUInt8(at) >> 4 === 4 && bytes.b.readUInt8(at) >> 4 === 4;
}

export function readX86(moves: Moves, excerpt: Excerpt): Reading[] {
  const { start, bytes, at } = excerpt;
  const readings: Reading[] = [];
  for (let field = at - FIELD + 1; field <= at + HEAD; field++) {
    const end = start.a + BigInt(field + FIELD);
    const hasSameHead = bytes.a.compare(bytes.b, field - 2, field, field - 2, field) === 0;
    const hasSameOpcode = bytes.a[field - 1] === bytes.b[field - 1];
    if (field <= at && hasSameOpcode)
      readings.push(...judgeField(moves, excerpt, field).map((each) => ({ ...each, end })));
    if (hasSameHead || (field === at + HEAD && !mayBeRelaxedPrefix(moves, excerpt))) continue;
    readings.push(...judgeRelaxed(moves, excerpt, field).map((each) => ({ ...each, end })));
  }
  return readings;
}
