import { branch, call, jump, NEXT, OPAQUE, PADDING, TRAP, type Flow } from '../flow.js';
import { clobber, type Decoder, type Machine } from '../machine.js';
import {
  add,
  and,
  andNot,
  bits,
  ibmMask,
  or,
  plus,
  rotateLeft,
  series,
  signed,
  signedBits,
  subtract,
  unsigned,
  type Operation,
  type Value,
} from '../values.js';

const LINK = 14;
/** Floating-point registers follow the general ones. Leaf functions park general ones in them. */
const F0 = 16;
const ALWAYS = 15;

/** The first four bytes of an instruction, the two after them, and its address. */
interface Context {
  readonly machine: Machine;
  readonly word: number;
  readonly tail: number;
  readonly here: bigint;
}

const move: Operation = (_, b) => b;

/** By opcode: LGR, LTGR, LGFR, LLGFR, AGR, SGR, NGR, AGRK, NGRK, SGRK. */
const REGISTER_OPERATIONS = new Map<number, Operation>([
  [0xb904, move],
  [0xb902, move],
  [0xb914, (_, b) => signed(b, 32)],
  [0xb916, (_, b) => unsigned(b, 32)],
  [0xb908, add],
  [0xb909, subtract],
  [0xb980, and],
  [0xb9e8, add],
  [0xb9e4, and],
  [0xb9e9, subtract],
]);
/** By opcode, with the operand's size: LR, LTR, NR, AR, then L, N, A, IC, then LG, LTG, NG, AG, LLGC, LLC, LGB, LB. */
const OPERATIONS = new Map<number, readonly [Operation, number]>([
  [0x18, [move, 4]],
  [0x12, [move, 4]],
  [0x14, [and, 4]],
  [0x1a, [add, 4]],
  [0x58, [move, 4]],
  [0x54, [and, 4]],
  [0x5a, [add, 4]],
  [0x43, [move, 1]],
  [0xe304, [move, 8]],
  [0xe302, [move, 8]],
  [0xe380, [and, 8]],
  [0xe308, [add, 8]],
  [0xe390, [move, 1]],
  [0xe394, [move, 1]],
  [0xe377, [move, 1]],
  [0xe376, [move, 1]],
]);
/** ST, STC, STD, STG, STY, STCY. */
const STORE_SIZES = new Map([
  [0x50, 4],
  [0x42, 1],
  [0x60, 8],
  [0xe324, 8],
  [0xe350, 4],
  [0xe372, 1],
]);
/** CLR, CR, CL, C, CLC, CHI, CGHI, CGR, CLGR, CG, CLG. */
const COMPARISONS = new Set([0x15, 0x19, 0x55, 0x59, 0xd5, 0xa7e, 0xa7f, 0xb920, 0xb921, 0xe320, 0xe321]);
/** The last byte of CGRJ, CLGRJ, CRJ, CLRJ, CGIJ, CLGIJ, CIJ and CLIJ. */
const COMPARE_AND_BRANCH = new Set([0x64, 0x65, 0x76, 0x77, 0x7c, 0x7d, 0x7e, 0x7f]);

/** An operation on the low half alone leaves the rest of a 64-bit register beyond what we follow. */
function write(machine: Machine, register: number, value: Value, size = machine.wordSize): Flow {
  machine.set(register, size < machine.wordSize ? undefined : value);
  return NEXT;
}

/** D(X,B), where register 0 means none. Long forms have 8 more bits of displacement. */
function addressOf({ machine, word, tail }: Context, isIndexed: boolean): Value {
  const part = (register: number): Value => (register === 0 ? 0n : machine.get(register));
  const high = bits(word, 31, 28) === 0xe && bits(word, 27, 24) !== 5 ? signedBits(tail, 15, 8) * 0x1000 : 0;
  return plus(
    add(part(bits(word, 15, 12)), isIndexed ? part(bits(word, 19, 16)) : 0n),
    high + bits(word, 11, 0),
  );
}

function branchOn(mask: number, target: Value): Flow {
  if (mask === 0) return PADDING;
  return mask === ALWAYS ? jump(target) : branch(target);
}

function branchAndSave(machine: Machine, register: number, target: Value): Flow {
  machine.setPart(register, machine.pc);
  // With another register it fetches the address of the literals that it jumps over.
  if (register === LINK) return call(target);
  return target === machine.pc ? NEXT : jump(target);
}

function transferMultiple(context: Context, size: number, isLoad: boolean): Flow {
  const { machine, word } = context;
  const first = bits(word, 23, 20);
  const start = addressOf(context, false);
  for (let index = 0; index <= ((bits(word, 19, 16) - first) & 15); index++) {
    const [register, address] = [(first + index) & 15, plus(start, index * size)];
    if (isLoad) write(machine, register, machine.load(address, size), size);
    else machine.store(address, size, machine.get(register));
  }
  return NEXT;
}

/** RISBG and RISBGN. */
function rotateAndInsert({ machine, word, tail }: Context): Flow {
  const register = bits(word, 23, 20);
  const mask = ibmMask(bits(word, 13, 8), bits(word, 5, 0));
  const selected = and(rotateLeft(machine.get(bits(word, 19, 16)), bits(tail, 13, 8), 64), mask);
  return write(
    machine,
    register,
    bits(word, 7) ? selected : or(selected, andNot(machine.get(register), mask)),
  );
}

function opcodeOf({ word, tail }: Context): number {
  const first = bits(word, 31, 24);
  if ([0xa5, 0xa7, 0xc0, 0xc2, 0xc4, 0xc6].includes(first)) return first * 16 + bits(word, 19, 16);
  if ([0xb2, 0xb3, 0xb9, 0xe5].includes(first)) return bits(word, 31, 16);
  return [0xe3, 0xe7, 0xeb, 0xec, 0xed].includes(first) ? first * 256 + bits(tail, 7, 0) : first;
}

function stepByTable(context: Context, opcode: number): Flow {
  const { machine, word, here } = context;
  const r1 = bits(word, 23, 20);
  if (COMPARISONS.has(opcode)) return NEXT;
  if (opcode >> 8 === 0xec && COMPARE_AND_BRANCH.has(opcode & 0xff)) {
    return branch(plus(here, signedBits(word, 15) * 2));
  }
  if (opcode === 0x1b || opcode === 0xb9f9) {
    // SR and SRK leave the top half as it was, which compiled code never goes on to use.
    const [to, from, less] =
      opcode === 0x1b
        ? [r1, r1, bits(word, 19, 16)]
        : [bits(word, 7, 4), bits(word, 3, 0), bits(word, 15, 12)];
    return write(machine, to, unsigned(subtract(machine.get(from), machine.get(less)), 32));
  }
  if (opcode >> 8 === 0xb9) {
    const operation = REGISTER_OPERATIONS.get(opcode);
    if (!operation) return clobber(machine, bits(word, 7, 4));
    const [first, second, third] = [7, 3, 15].map((high) => machine.get(bits(word, high, high - 3)));
    const result = opcode >= 0xb9e0 ? operation(second, third) : operation(first, second);
    return write(machine, bits(word, 7, 4), result);
  }
  const stored = STORE_SIZES.get(opcode);
  if (stored) {
    machine.store(addressOf(context, true), stored, machine.get(opcode === 0x60 ? F0 + r1 : r1));
    return NEXT;
  }
  const [operation, size] = OPERATIONS.get(opcode) ?? [];
  if (operation && size) {
    const second =
      opcode < 0x40 ? machine.get(bits(word, 19, 16)) : machine.load(addressOf(context, true), size);
    return write(machine, r1, operation(machine.get(r1), second), size);
  }
  // Storage-and-immediate, storage-to-storage, floating-point and vector instructions have no R1.
  const group = bits(word, 31, 24);
  return bits(group, 7, 4) === 9 ||
    bits(group, 7, 4) === 0xd ||
    [0xb2, 0xb3, 0xe5, 0xe7, 0xed].includes(group)
    ? OPAQUE
    : clobber(machine, r1);
}

function execute(context: Context): Flow {
  const { machine, word, tail, here } = context;
  const opcode = opcodeOf(context);
  const [r1, r2] = [bits(word, 23, 20), bits(word, 19, 16)];
  const half = signedBits(word, 15);
  const full = (word << 16) | tail;
  switch (opcode) {
    case 0x00:
      return TRAP;
    case 0x07: // BCR
      return r2 === 0 ? PADDING : branchOn(r1, machine.get(r2));
    case 0x0d: // BASR
      return branchAndSave(machine, r1, r2 === 0 ? machine.pc : machine.get(r2));
    case 0x41: // LA
    case 0xe371: // LAY
      return write(machine, r1, addressOf(context, true));
    case 0x68: // LD
      return write(machine, F0 + r1, machine.load(addressOf(context, true), 8));
    case 0x90: // STM
    case 0x98: // LM
      return transferMultiple(context, 4, opcode === 0x98);
    case 0x94: {
      // NI
      const address = addressOf(context, false);
      machine.store(address, 1, and(machine.load(address, 1), BigInt(bits(word, 23, 16))));
      return NEXT;
    }
    case 0x95: // CLI
      machine.load(addressOf(context, false), 1);
      return NEXT;
    case 0xa57: // NILL
      return write(machine, r1, and(machine.get(r1), BigInt(half | ~0xffff)));
    case 0xa74: // BRC
      return branchOn(r1, plus(here, half * 2));
    case 0xa75: // BRAS
      return branchAndSave(machine, r1, plus(here, half * 2));
    case 0xa76: // BRCT
    case 0xa77: // BRCTG
      machine.set(r1, undefined);
      return branch(plus(here, half * 2));
    case 0xa78: // LHI
    case 0xa79: // LGHI
      return write(machine, r1, BigInt(half), opcode & 1 ? 8 : 4);
    case 0xa7a: // AHI
    case 0xa7b: // AGHI
      return write(machine, r1, plus(machine.get(r1), half), opcode & 1 ? 8 : 4);
    case 0xb24f: // EAR
      return write(machine, bits(word, 7, 4), undefined);
    case 0xb3c1: // LDGR
      return write(machine, F0 + bits(word, 7, 4), machine.get(bits(word, 3, 0)));
    case 0xb3cd: // LGDR
      return write(machine, bits(word, 7, 4), machine.get(F0 + bits(word, 3, 0)));
    case 0xc00: // LARL
      return write(machine, r1, plus(here, full * 2));
    case 0xc04: // BRCL
      return branchOn(r1, plus(here, full * 2));
    case 0xc05: // BRASL
      return branchAndSave(machine, r1, plus(here, full * 2));
    case 0xc0b: // NILF
      return write(machine, r1, and(machine.get(r1), BigInt(full) | ~0xffffffffn));
    case 0xc28: // AGFI
      return write(machine, r1, plus(machine.get(r1), full));
    case 0xc48: // LGRL
      return write(machine, r1, machine.load(plus(here, full * 2), 8));
    case 0xd2: {
      // MVC
      const size = bits(word, 23, 16) + 1;
      if (size !== machine.wordSize) return OPAQUE;
      const source = addressOf({ ...context, word: tail }, false);
      machine.store(addressOf(context, false), size, machine.load(source, size));
      return NEXT;
    }
    case 0xe548: // MVGHI
      machine.store(addressOf(context, false), 8, BigInt(signedBits(tail, 15)));
      return NEXT;
    case 0xeb04: // LMG
    case 0xeb24: // STMG
      return transferMultiple(context, 8, opcode === 0xeb04);
    case 0xeb0d: // SLLG
      return write(machine, r1, undefined);
    case 0xec55: // RISBG
    case 0xec59: // RISBGN
      return rotateAndInsert(context);
    case 0xecd9: // AGHIK
      return write(machine, r1, plus(machine.get(r2), half));
    default:
      return stepByTable(context, opcode);
  }
}

function step(machine: Machine): Flow {
  const word = machine.code(0, 4, false);
  const tail = machine.code(4, 2, false);
  // The top two bits give the length.
  const here = machine.advance([2, 4, 4, 6][bits(word, 31, 30)] ?? 2);
  return execute({ machine, word, tail, here });
}

export const S390: Decoder = {
  registerCount: 32,
  alignment: 2,
  stackPointer: 15,
  result: 2,
  link: LINK,
  preserved: [...series(6, 13), ...series(F0 + 8, F0 + 15)],
  stubBase: 12,
  step,
};
