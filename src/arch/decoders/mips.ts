import { withDelaySlot } from './delay-slot.js';
import { branch, call, jump, NEXT, OPAQUE, PADDING, TRAP, type Flow } from '../flow.js';
import { clobber, type Decoder, type Machine } from '../machine.js';
import {
  add,
  and,
  bits,
  or,
  plus,
  series,
  shiftLeft,
  signed,
  signedBits,
  subtract,
  xor,
  type Operation,
  type Value,
} from '../values.js';

const [V0, T9, GP, SP, FP, RA] = [2, 25, 28, 29, 30, 31] as const;

const word32 =
  (operation: Operation): Operation =>
  (a, b) =>
    signed(operation(a, b), 32);

/** By function code: ADDU, SUBU, AND, OR, XOR, DADDU, DSUBU. */
const REGISTER_OPERATIONS = new Map([
  [0x21, word32(add)],
  [0x23, word32(subtract)],
  [0x24, and],
  [0x25, or],
  [0x26, xor],
  [0x2d, add],
  [0x2f, subtract],
]);

/** By opcode, negative for a store: LB, LH, LW, LBU, LHU, LD, SB, SH, SW, SD. */
const TRANSFER_SIZES = new Map([
  [0x20, 1],
  [0x21, 2],
  [0x23, 4],
  [0x24, 1],
  [0x25, 2],
  [0x37, 8],
  [0x28, -1],
  [0x29, -2],
  [0x2b, -4],
  [0x3f, -8],
]);

const fetch = (machine: Machine): number => machine.code(0, 4, machine.space.image.layout.littleEndian);

function write(machine: Machine, register: number, value: Value): Flow {
  machine.set(register, value);
  return NEXT;
}

function executeSpecial(machine: Machine, word: number): Flow {
  const code = bits(word, 5, 0);
  const rd = bits(word, 15, 11);
  const second = machine.get(bits(word, 20, 16));
  const count = BigInt(bits(word, 10, 6));
  const operation = REGISTER_OPERATIONS.get(code);
  // `move at, at` is the no-op of some processors.
  if (word === 0 || word === 0x00200825) return PADDING;
  if (operation) return write(machine, rd, operation(machine.get(bits(word, 25, 21)), second));
  if (code === 0x00) return write(machine, rd, word32(shiftLeft)(second, count)); // SLL
  if (code === 0x38) return write(machine, rd, shiftLeft(second, count)); // DSLL
  if (code === 0x3c) return write(machine, rd, shiftLeft(second, count + 32n)); // DSLL32
  return code === 0x0d ? TRAP : clobber(machine, rd);
}

/** Any instruction but a transfer of control. */
function execute(machine: Machine): Flow {
  const word = fetch(machine);
  machine.advance(4);
  const opcode = bits(word, 31, 26);
  const rt = bits(word, 20, 16);
  const source = machine.get(bits(word, 25, 21));
  const displaced = plus(source, signedBits(word, 15));
  const size = TRANSFER_SIZES.get(opcode) ?? 0;
  if (size > 0) return write(machine, rt, signed(machine.load(displaced, size), size * 8));
  if (size < 0) {
    machine.store(displaced, -size, machine.get(rt));
    return NEXT;
  }
  switch (opcode) {
    case 0x00:
      return executeSpecial(machine, word);
    case 0x09: // ADDIU
      return write(machine, rt, signed(displaced, 32));
    case 0x0c:
      return write(machine, rt, and(source, BigInt(bits(word, 15, 0))));
    case 0x0d:
      return write(machine, rt, or(source, BigInt(bits(word, 15, 0))));
    case 0x0f: // LUI
      machine.setPart(rt, plus(source, signedBits(word, 15) * 0x10000));
      return NEXT;
    case 0x19: // DADDIU
      return write(machine, rt, displaced);
    case 0x1c: // MUL and its kin
      return clobber(machine, bits(word, 15, 11));
    default:
      return opcode < 0x10 || (opcode >= 0x1a && opcode < 0x28) ? clobber(machine, rt) : OPAQUE;
  }
}

function callTo(machine: Machine, target: Value, link: number = RA): Flow {
  machine.setPart(link, machine.pc + 8n);
  return call(target);
}

function decodeTransfer(machine: Machine, word: number): Flow | undefined {
  const opcode = bits(word, 31, 26);
  const [rs, rt, rd] = [bits(word, 25, 21), bits(word, 20, 16), bits(word, 15, 11)];
  if (opcode === 0) {
    // JR, JALR
    if (bits(word, 5, 1) !== 4) return undefined;
    return rd === 0 ? jump(machine.get(rs)) : callTo(machine, machine.get(rs), rd);
  }
  if (opcode === 2 || opcode === 3) {
    const target = ((machine.pc + 4n) & ~0x0fffffffn) | BigInt(bits(word, 25, 0) * 4);
    return opcode === 2 ? jump(target) : callTo(machine, target);
  }
  if (opcode !== 1 && (opcode & 0x2c) !== 4) return undefined;
  const target = plus(machine.pc, 4 + signedBits(word, 15) * 4);
  // BAL, and BLTZAL on zero, which links but never branches.
  if (opcode === 1 && rs === 0 && rt >> 1 === 8) return callTo(machine, rt & 1 ? target : machine.pc + 8n);
  const always = opcode === 1 ? rs === 0 && rt === 1 : opcode === 4 && rs === rt;
  return always ? jump(target) : branch(target);
}

function step(machine: Machine): Flow {
  const word = fetch(machine);
  const transfer = decodeTransfer(machine, word);
  if (!transfer) return execute(machine);
  machine.advance(4);
  const isLikely = bits(word, 30) === 1 || (bits(word, 31, 26) === 1 && bits(word, 17) === 1);
  return withDelaySlot(machine, transfer, execute, isLikely);
}

export const MIPS: Decoder = {
  registerCount: 32,
  alignment: 4,
  stackPointer: SP,
  result: V0,
  link: RA,
  zero: 0,
  preserved: [...series(16, 23), FP],
  entryAddress: T9,
  globalPointer: GP,
  step,
};
