import { withDelaySlot } from './delay-slot.js';
import { branch, call, jump, NEXT, OPAQUE, PADDING, TRAP, type Flow } from '../flow.js';
import { clobber, type Decoder, type Machine } from '../machine.js';
import {
  add,
  and,
  andNot,
  bits,
  or,
  plus,
  series,
  shiftLeft,
  shiftRight,
  signedBits,
  subtract,
  unsigned,
  xor,
  type Value,
} from '../values.js';

const [O0, SP, O7, L0, I0] = [8, 14, 15, 16, 24] as const;
const WINDOW_SIZE = 8;
const NOP = 0x01000000;
const [SLL, SRL, RDASR, JMPL, RETURN, SAVE, RESTORE] = [0x25, 0x26, 0x28, 0x38, 0x39, 0x3c, 0x3d] as const;
const ASR_PC = 5;

/** By op3, without the bit that sets the condition codes. */
const OPERATIONS = [add, and, or, xor, subtract, andNot];
/** By op3, negative for a store: LDUW, LDUB, LDUH, STW, STB, STH, LDSB, LDX, STX. */
const TRANSFER_SIZES = new Map([
  [0x00, 4],
  [0x01, 1],
  [0x02, 2],
  [0x04, -4],
  [0x05, -1],
  [0x06, -2],
  [0x09, 1],
  [0x0b, 8],
  [0x0e, -8],
]);

function secondOperand(machine: Machine, word: number): Value {
  return bits(word, 13) ? BigInt(signedBits(word, 12)) : machine.get(bits(word, 4, 0));
}

function sum(machine: Machine, word: number): Value {
  return add(machine.get(bits(word, 18, 14)), secondOperand(machine, word));
}

const stackBias = (wordSize: number): number => (wordSize === 8 ? 2047 : 0);

/** A window's locals and ins are kept where the kernel would spill them: at its stack pointer. */
function spillAddress(machine: Machine, register: number): Value {
  const { wordSize } = machine;
  return plus(machine.get(SP), stackBias(wordSize) + (register - L0) * wordSize);
}

function saveWindow(machine: Machine): void {
  const { registers, wordSize } = machine;
  for (const register of series(L0, 31)) {
    machine.store(spillAddress(machine, register), wordSize, registers[register]);
  }
  registers.copyWithin(I0, O0, O0 + WINDOW_SIZE).fill(undefined, O0, I0);
}

function restoreWindow(machine: Machine): void {
  const { registers, wordSize } = machine;
  registers.copyWithin(O0, I0, I0 + WINDOW_SIZE);
  for (const register of series(L0, 31)) {
    registers[register] = machine.load(spillAddress(machine, register), wordSize);
  }
}

function executeArithmetic(machine: Machine, word: number, here: bigint): Flow {
  const rd = bits(word, 29, 25);
  const op3 = bits(word, 24, 19);
  const first = machine.get(bits(word, 18, 14));
  const second = secondOperand(machine, word);
  const operation = op3 < 0x20 ? OPERATIONS[op3 & 0xf] : undefined;
  const width = bits(word, 12) ? 64 : 32;
  let value: Value;
  if (operation) value = operation(first, second);
  else if (op3 === SLL) value = shiftLeft(first, and(second, BigInt(width - 1)));
  else if (op3 === SRL) value = shiftRight(unsigned(first, width), and(second, BigInt(width - 1)));
  else if (op3 === RDASR && bits(word, 18, 14) === ASR_PC) value = here;
  else if (op3 === SAVE || op3 === RESTORE) value = add(first, second);
  else return op3 < 0x30 ? clobber(machine, rd) : OPAQUE;
  if (op3 === SAVE) saveWindow(machine);
  if (op3 === RESTORE) restoreWindow(machine);
  machine.set(rd, value);
  return NEXT;
}

/** Any instruction but a transfer of control. */
function execute(machine: Machine): Flow {
  const word = machine.code(0, 4, false);
  const here = machine.advance(4);
  const rd = bits(word, 29, 25);
  const op3 = bits(word, 24, 19);
  if (word === NOP) return PADDING;
  if (bits(word, 31, 30) === 2) return executeArithmetic(machine, word, here);
  if (bits(word, 31, 30) === 3) {
    const size = TRANSFER_SIZES.get(op3);
    if (size === undefined) return op3 < 0x20 ? clobber(machine, rd) : OPAQUE;
    if (size > 0) machine.set(rd, machine.load(sum(machine, word), size));
    else machine.store(sum(machine, word), -size, machine.get(rd));
    return NEXT;
  }
  if (bits(word, 31, 30) !== 0 || bits(word, 24, 22) !== 4) return word === 0 ? TRAP : OPAQUE;
  machine.setPart(rd, BigInt(bits(word, 21, 0)) << 10n); // SETHI
  return NEXT;
}

/** By op2: BPcc, Bicc, BPr, FBPfcc and FBfcc. */
function branchOffset(word: number): number | undefined {
  const op2 = bits(word, 24, 22);
  if (op2 === 1 || op2 === 5) return signedBits(word, 18) * 4;
  if (op2 === 2 || op2 === 6) return signedBits(word, 21) * 4;
  return op2 === 3 ? (signedBits(word, 21, 20) * 0x4000 + bits(word, 13, 0)) * 4 : undefined;
}

function stepBranch(machine: Machine, word: number, offset: number): Flow {
  const target = plus(machine.advance(4), offset);
  const annuls = bits(word, 29) === 1;
  const always = bits(word, 28, 25) === 8 && bits(word, 24, 22) !== 3;
  if (always && annuls) return jump(target);
  return withDelaySlot(machine, always ? jump(target) : branch(target), execute, annuls);
}

function linkAndGo(machine: Machine, link: number, target: Value): Flow {
  const here = machine.advance(4);
  machine.setPart(link, here);
  withDelaySlot(machine, NEXT, execute);
  // A tail call puts its caller's return address back in the delay slot.
  const destination = unsigned(target, machine.space.width);
  return link === O7 && machine.get(O7) === here ? call(destination) : jump(destination);
}

function step(machine: Machine): Flow {
  const word = machine.code(0, 4, false);
  const op = bits(word, 31, 30);
  const offset = op === 0 ? branchOffset(word) : undefined;
  if (offset !== undefined) return stepBranch(machine, word, offset);
  if (op === 1) return linkAndGo(machine, O7, plus(machine.pc, signedBits(word, 29) * 4));
  const op3 = op === 2 ? bits(word, 24, 19) : undefined;
  if (op3 === JMPL) return linkAndGo(machine, bits(word, 29, 25), sum(machine, word));
  if (op3 !== RETURN) return execute(machine);
  const target = sum(machine, word);
  restoreWindow(machine);
  return linkAndGo(machine, 0, target);
}

export const SPARC: Decoder = {
  registerCount: 32,
  alignment: 4,
  stackPointer: SP,
  stackBias,
  result: O0,
  link: O7,
  returnOffset: 8n,
  zero: 0,
  preserved: series(L0, 31),
  usesPcThunks: true,
  step,
};
