import {
  callTo,
  jumpTo,
  LR,
  moveHalf,
  OPERATIONS,
  PC,
  SP,
  transfer,
  transferMultiple,
  writeRegister,
} from './arm-operations.js';
import { branch, jump, NEXT, OPAQUE, PADDING, TRAP, type Flow } from '../flow.js';
import { clobber, type Machine } from '../machine.js';
import {
  add,
  bits,
  or,
  plus,
  rotateLeft,
  shiftLeft,
  shiftRight,
  signedBits,
  subtract,
  type Operation,
  type Value,
} from '../values.js';

const { AND, EOR, SUB, RSB, ADD, ORR, MOV, BIC, MVN } = OPERATIONS;
const MOV_R8_R8 = 0x46c0;
/** The words of `STMDB SP!, {}`, `LDMIA SP!, {}` and `STMIA R0!, {}`. */
const PUSH = 0x092d0000;
const POP = 0x08bd0000;
const STMIA = 0x08a00000;

const NARROW_OPERATIONS = new Map<number, Operation>([
  [0, AND],
  [1, EOR],
  [9, (_, b) => subtract(0n, b)],
  [12, ORR],
  [14, BIC],
  [15, MVN],
]);
const NARROW_COMPARISONS = [8, 10, 11];
const WIDE_OPERATIONS = new Map([
  [0, AND],
  [1, BIC],
  [2, ORR],
  [4, EOR],
  [8, ADD],
  [13, SUB],
  [14, RSB],
]);
/** The sizes of STR, STRH, STRB, LDRSB, LDR, LDRH, LDRB and LDRSH with a register offset. */
const NARROW_SIZES = [4, 2, 1, 1, 4, 2, 1, 2];

/** An instruction, and what PC reads as in it: its address plus 4, without the Thumb bit. */
interface Context {
  readonly machine: Machine;
  readonly word: number;
  readonly pc: bigint;
}

const read = ({ machine, pc }: Context, register: number): Value =>
  register === PC ? pc : machine.get(register);
/** Literals are addressed from PC rounded down to a word. */
const readBase = (context: Context, register: number): Value =>
  register === PC ? context.pc & ~3n : context.machine.get(register);
const thumbAt = ({ pc }: Context, offset: number): Value => plus(pc, offset + 1);

/** ADD, CMP, MOV, BX and BLX on any register. */
function stepHighRegister(context: Context): Flow {
  const { machine, word } = context;
  const rd = bits(word, 7) * 8 + bits(word, 2, 0);
  const source = read(context, bits(word, 6, 3));
  const operation = bits(word, 9, 8);
  if (operation === 1) return NEXT;
  if (operation === 3) return (bits(word, 7) ? callTo : jumpTo)(machine, source);
  const value = operation === 0 ? add(read(context, rd), source) : source;
  return writeRegister(machine, rd, rd === PC ? or(value, 1n) : value);
}

/** `itt; add sp, #n; pop {…, pc}`, with which clang ends a function that has a stack protector. */
function isConditionalEpilogue({ machine, word }: Context): boolean {
  const isItt = bits(word, 2, 0) === 4 && bits(word, 3) === bits(word, 4);
  return isItt && bits(machine.code(2, 2), 15, 7) === 0x160 && bits(machine.code(4, 2), 15, 8) === 0xbd;
}

function stepNarrowMiscellaneous(context: Context): Flow {
  const { machine, word } = context;
  const group = bits(word, 11, 8);
  if (group === 0) {
    return writeRegister(machine, SP, plus(machine.get(SP), bits(word, 6, 0) * (bits(word, 7) ? -4 : 4)));
  }
  if ((group & 5) === 1) return branch(thumbAt(context, bits(word, 9) * 64 + bits(word, 7, 3) * 2)); // CBZ
  if (group >> 1 === 2) return transferMultiple(machine, PUSH | (bits(word, 8) << LR) | bits(word, 7, 0));
  if (group >> 1 === 6) return transferMultiple(machine, POP | (bits(word, 8) << PC) | bits(word, 7, 0));
  if (group === 14) return TRAP; // BKPT
  if (group !== 15) return clobber(machine, bits(word, 2, 0));
  const mask = bits(word, 3, 0);
  if (mask === 0) return PADDING;
  if (isConditionalEpilogue(context)) return branch(thumbAt(context, 2));
  // IT: the mask's lowest set bit gives the length of the block.
  machine.conditionalCount = Math.clz32(mask & -mask) - 27;
  return NEXT;
}

function stepNarrowTransfer(context: Context): Flow {
  const { machine, word } = context;
  const group = bits(word, 15, 12);
  const isLoad = bits(word, 11) === 1;
  if (group === 4 || group === 9) {
    const address = plus(readBase(context, group === 4 ? PC : SP), bits(word, 7, 0) * 4);
    return transfer(machine, { register: bits(word, 10, 8), size: 4, isLoad }, address);
  }
  const register = bits(word, 2, 0);
  const base = machine.get(bits(word, 5, 3));
  if (group === 5) {
    const type = bits(word, 11, 9);
    const moved = { register, size: NARROW_SIZES[type] ?? 4, isLoad: type >= 3 };
    return transfer(machine, moved, add(base, machine.get(bits(word, 8, 6))));
  }
  const size = group === 6 ? 4 : group === 7 ? 1 : 2;
  return transfer(machine, { register, size, isLoad }, plus(base, bits(word, 10, 6) * size));
}

function stepNarrow(context: Context): Flow {
  const { machine, word } = context;
  const low = bits(word, 2, 0);
  const source = machine.get(bits(word, 5, 3));
  const high = bits(word, 10, 8);
  const imm8 = bits(word, 7, 0);
  switch (bits(word, 15, 11)) {
    case 0:
      return writeRegister(machine, low, shiftLeft(source, BigInt(bits(word, 10, 6))));
    case 1:
      return writeRegister(machine, low, shiftRight(source, BigInt(bits(word, 10, 6) || 32)));
    case 2:
      return clobber(machine, low);
    case 3: {
      const second = bits(word, 10) ? BigInt(bits(word, 8, 6)) : machine.get(bits(word, 8, 6));
      return writeRegister(machine, low, (bits(word, 9) ? SUB : ADD)(source, second));
    }
    case 4:
      return writeRegister(machine, high, BigInt(imm8));
    case 5:
      return NEXT;
    case 6:
    case 7:
      return writeRegister(machine, high, plus(machine.get(high), bits(word, 11) ? -imm8 : imm8));
    case 8:
      if (bits(word, 10)) return word === MOV_R8_R8 ? PADDING : stepHighRegister(context);
      if (NARROW_COMPARISONS.includes(bits(word, 9, 6))) return NEXT;
      return writeRegister(machine, low, NARROW_OPERATIONS.get(bits(word, 9, 6))?.(machine.get(low), source));
    case 20:
    case 21:
      return writeRegister(machine, high, plus(readBase(context, bits(word, 11) ? SP : PC), imm8 * 4));
    case 22:
    case 23:
      return stepNarrowMiscellaneous(context);
    case 24:
    case 25:
      return transferMultiple(machine, STMIA | (bits(word, 11) << 20) | (high << 16) | imm8);
    case 26:
    case 27:
      if (bits(word, 11, 9) === 7) return bits(word, 8) ? OPAQUE : TRAP; // SVC, UDF
      return branch(thumbAt(context, signedBits(word, 7) * 2));
    case 28:
      return jumpTo(machine, thumbAt(context, signedBits(word, 10) * 2));
    default:
      return stepNarrowTransfer(context);
  }
}

const imm12Of = (word: number): number =>
  (bits(word, 26) << 11) | (bits(word, 14, 12) << 8) | bits(word, 7, 0);

/** ThumbExpandImm of the Arm Architecture Reference Manual. */
function expandImmediate(imm12: number): Value {
  if (imm12 >> 10) return rotateLeft(BigInt(0x80 | bits(imm12, 6, 0)), 32 - bits(imm12, 11, 7), 32);
  return BigInt(bits(imm12, 7, 0) * ([1, 0x00010001, 0x01000100, 0x01010101][imm12 >> 8] ?? 0));
}

function stepWideOperation({ machine, word, pc }: Context, second: Value): Flow {
  const rd = bits(word, 11, 8);
  const rn = bits(word, 19, 16);
  const opcode = bits(word, 24, 21);
  // With PC as Rd these only set flags. With PC as Rn, ORR is MOV and ORN is MVN.
  if (rd === PC) return NEXT;
  if (rn === PC && (opcode === 2 || opcode === 3)) {
    return writeRegister(machine, rd, (opcode === 2 ? MOV : MVN)(undefined, second));
  }
  // Otherwise the CPU may or may not round PC down to a word, so only an aligned one is known.
  const first = rn !== PC ? machine.get(rn) : pc % 4n === 0n ? pc : undefined;
  return writeRegister(machine, rd, WIDE_OPERATIONS.get(opcode)?.(first, second));
}

function stepPlainImmediate(context: Context): Flow {
  const { machine, word } = context;
  const rd = bits(word, 11, 8);
  const rn = bits(word, 19, 16);
  const opcode = bits(word, 24, 20);
  if (opcode === 4 || opcode === 12) return moveHalf(machine, rd, (rn << 12) | imm12Of(word), opcode === 12);
  if (opcode !== 0 && opcode !== 10) return clobber(machine, rd);
  return writeRegister(machine, rd, plus(readBase(context, rn), opcode ? -imm12Of(word) : imm12Of(word)));
}

function stepWideBranch(context: Context): Flow {
  const { machine, word } = context;
  const [sign, j1, j2] = [bits(word, 26), bits(word, 13), bits(word, 11)];
  const low = bits(word, 10, 0) * 2;
  if (!bits(word, 14) && !bits(word, 12)) {
    if (bits(word, 25, 23) === 7) return bits(word, 31, 16) === 0xf3af ? PADDING : OPAQUE;
    return branch(
      thumbAt(context, (-sign << 20) | (j2 << 19) | (j1 << 18) | (bits(word, 21, 16) << 12) | low),
    );
  }
  const top = (-sign << 24) | ((j1 ^ sign ^ 1) << 23) | ((j2 ^ sign ^ 1) << 22);
  const offset = top | (bits(word, 25, 16) << 12) | low;
  if (!bits(word, 14)) return jumpTo(machine, thumbAt(context, offset));
  return callTo(machine, bits(word, 12) ? thumbAt(context, offset) : plus(readBase(context, PC), offset));
}

function stepWideTransfer(context: Context): Flow {
  const { machine, word } = context;
  const rn = bits(word, 19, 16);
  const moved = { register: bits(word, 15, 12), size: 1 << bits(word, 22, 21), isLoad: bits(word, 20) === 1 };
  if (moved.size > 4 || (moved.size < 4 && moved.register === PC)) return OPAQUE;
  const base = readBase(context, rn);
  if (rn === PC || bits(word, 23)) {
    return transfer(machine, moved, plus(base, bits(word, 11, 0) * (bits(word, 23) ? 1 : -1)));
  }
  if (!bits(word, 11)) {
    return transfer(
      machine,
      moved,
      add(base, shiftLeft(machine.get(bits(word, 3, 0)), BigInt(bits(word, 5, 4)))),
    );
  }
  const indexed = plus(base, bits(word, 7, 0) * (bits(word, 9) ? 1 : -1));
  if (bits(word, 8)) machine.setPart(rn, indexed);
  return transfer(machine, moved, bits(word, 10) ? indexed : base);
}

/** LDRD and STRD, whose space also holds the table branches and the exclusive accesses. */
function stepDual(context: Context): Flow {
  const { machine, word } = context;
  const rn = bits(word, 19, 16);
  if (!bits(word, 24) && !bits(word, 21)) return bits(word, 15, 5) === 0x780 ? jump(undefined) : OPAQUE;
  const base = readBase(context, rn);
  const indexed = plus(base, bits(word, 7, 0) * (bits(word, 23) ? 4 : -4));
  const address = bits(word, 24) ? indexed : base;
  const isLoad = bits(word, 20) === 1;
  if (bits(word, 21)) machine.setPart(rn, indexed);
  transfer(machine, { register: bits(word, 15, 12), size: 4, isLoad }, address);
  return transfer(machine, { register: bits(word, 11, 8), size: 4, isLoad }, plus(address, 4));
}

function stepWide(context: Context): Flow {
  const { machine, word } = context;
  if (bits(word, 28, 27) === 2) {
    if (bits(word, 15)) return stepWideBranch(context);
    if (bits(word, 25)) return stepPlainImmediate(context);
    return stepWideOperation(context, expandImmediate(imm12Of(word)));
  }
  switch (bits(word, 28, 25)) {
    case 4:
      return bits(word, 22) ? stepDual(context) : transferMultiple(machine, word);
    case 5: {
      const count = BigInt(bits(word, 14, 12) * 4 + bits(word, 7, 6));
      const second = bits(word, 5, 4) ? undefined : shiftLeft(machine.get(bits(word, 3, 0)), count);
      return stepWideOperation(context, second);
    }
    case 12:
      return stepWideTransfer(context);
    case 13:
      return clobber(machine, bits(word, 11, 8));
    default:
      return OPAQUE;
  }
}

export function stepThumb(machine: Machine): Flow {
  const first = machine.code(0, 2);
  const isWide = bits(first, 15, 11) > 28;
  const word = isWide ? (first << 16) | machine.code(2, 2) : first;
  const context = { machine, word, pc: machine.advance(isWide ? 4 : 2) + 3n };
  machine.conditional = machine.conditionalCount > 0;
  if (machine.conditional) machine.conditionalCount--;
  return isWide ? stepWide(context) : stepNarrow(context);
}
