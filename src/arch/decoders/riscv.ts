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
  type Value,
} from '../values.js';

const [ZERO, RA, SP, GP, A0] = [0, 1, 2, 3, 10] as const;
const NOP = 0x00000013;
const C_NOP = 0x0001;

/** By funct3. */
const OPERATIONS = [add, shiftLeft, undefined, undefined, xor, undefined, or, and];

/** Gathers an immediate whose bits are scattered: `positions` says where bits `high` downwards belong. */
function gather(word: number, high: number, positions: readonly number[]): number {
  return positions.reduce((value, position, index) => value | (bits(word, high - index) << position), 0);
}

function write(machine: Machine, register: number, value: Value): Flow {
  machine.set(register, value);
  return NEXT;
}

function load(machine: Machine, register: number, address: Value, size: number): Flow {
  return write(machine, register, signed(machine.load(address, size), size * 8));
}

function store(machine: Machine, register: number, address: Value, size: number): Flow {
  machine.store(address, size, machine.get(register));
  return NEXT;
}

function jumpAndLink(machine: Machine, link: number, target: Value): Flow {
  machine.setPart(link, machine.pc);
  // A stub links into a temporary, only to tell the dynamic linker which stub it is.
  return link === RA ? call(target) : jump(target);
}

function stepFull(machine: Machine, word: number, here: bigint): Flow {
  const [rd, rs2, funct3] = [bits(word, 11, 7), bits(word, 24, 20), bits(word, 14, 12)];
  const first = machine.get(bits(word, 19, 15));
  const immediate = signedBits(word, 31, 20);
  const upper = signedBits(word, 31, 12) * 0x1000;
  switch (bits(word, 6, 0)) {
    case 0x03: // LOAD
      if (funct3 === 6) return write(machine, rd, machine.load(plus(first, immediate), 4));
      return load(machine, rd, plus(first, immediate), 1 << (funct3 & 3));
    case 0x13: // OP-IMM
      if (word === NOP) return PADDING;
      if (funct3 === 1 && bits(word, 31, 26) !== 0) return clobber(machine, rd);
      return write(machine, rd, OPERATIONS[funct3]?.(first, BigInt(immediate)));
    case 0x17: // AUIPC
      machine.setPart(rd, plus(here, upper));
      return NEXT;
    case 0x1b: // OP-IMM-32
      return write(machine, rd, funct3 === 0 ? signed(plus(first, immediate), 32) : undefined);
    case 0x23: // STORE
      return store(machine, rs2, plus(first, signedBits(word, 31, 25) * 32 + rd), 1 << (funct3 & 3));
    case 0x33: {
      // OP
      const funct7 = bits(word, 31, 25);
      const operation =
        funct7 === 0 ? OPERATIONS[funct3] : funct7 === 0x20 && funct3 === 0 ? subtract : undefined;
      return write(machine, rd, operation?.(first, machine.get(rs2)));
    }
    case 0x37: // LUI
      machine.setPart(rd, BigInt(upper));
      return NEXT;
    case 0x3b: // OP-32, of which only SUBW
      if (bits(word, 31, 25) !== 0x20 || funct3 !== 0) return clobber(machine, rd);
      return write(machine, rd, signed(subtract(first, machine.get(rs2)), 32));
    case 0x63: {
      const offset = gather(word, 31, [12, 10, 9, 8, 7, 6, 5]) | gather(word, 11, [4, 3, 2, 1, 11]);
      return branch(plus(here, signedBits(offset, 12)));
    }
    case 0x67: // JALR
      return jumpAndLink(machine, rd, and(plus(first, immediate), -2n));
    case 0x6f: {
      // JAL
      const low = (bits(word, 19, 12) << 12) | (bits(word, 20) << 11) | (bits(word, 30, 21) << 1);
      return jumpAndLink(machine, rd, plus(here, (signedBits(word, 31, 31) << 20) | low));
    }
    default:
      return OPAQUE;
  }
}

/** Compressed loads and stores, by a register (quadrant 0) or by the stack pointer (quadrant 2). */
function stepCompressedTransfer(machine: Machine, word: number): Flow {
  const size = bits(word, 13) ? 8 : 4;
  // The other encodings move floating-point registers.
  if (!bits(word, 14) || size > machine.wordSize) return OPAQUE;
  const move = bits(word, 15) ? store : load;
  if (bits(word, 1, 0) === 0) {
    const offset = gather(word, 12, [5, 4, 3]) | gather(word, 6, size === 8 ? [7, 6] : [2, 6]);
    return move(machine, 8 + bits(word, 4, 2), plus(machine.get(8 + bits(word, 9, 7)), offset), size);
  }
  const positions = size === 8 ? [4, 3, 8, 7, 6] : [4, 3, 2, 7, 6];
  const offset = (bits(word, 12) << 5) | gather(word, move === store ? 11 : 6, positions);
  return move(
    machine,
    move === store ? bits(word, 6, 2) : bits(word, 11, 7),
    plus(machine.get(SP), offset),
    size,
  );
}

function stepQuadrant1(machine: Machine, word: number, here: bigint): Flow {
  const rd = bits(word, 11, 7);
  const immediate = signedBits((bits(word, 12) << 5) | bits(word, 6, 2), 5);
  const funct3 = bits(word, 15, 13);
  if (funct3 === 5 || (funct3 === 1 && machine.wordSize === 4)) {
    const offset = signedBits(gather(word, 12, [11, 4, 9, 8, 10, 6, 7, 3, 2, 1, 5]), 11);
    return jumpAndLink(machine, funct3 === 1 ? RA : ZERO, plus(here, offset));
  }
  switch (funct3) {
    case 0: // C.ADDI
      return word === C_NOP ? PADDING : write(machine, rd, plus(machine.get(rd), immediate));
    case 1: // C.ADDIW
      return write(machine, rd, signed(plus(machine.get(rd), immediate), 32));
    case 2: // C.LI
      return write(machine, rd, BigInt(immediate));
    case 3: {
      // C.LUI, C.ADDI16SP
      const adjustment = signedBits((bits(word, 12) << 9) | gather(word, 6, [4, 6, 8, 7, 5]), 9);
      machine.setPart(rd, rd === SP ? plus(machine.get(SP), adjustment) : BigInt(immediate * 0x1000));
      return NEXT;
    }
    case 4: {
      const register = 8 + bits(word, 9, 7);
      const before = machine.get(register);
      if (bits(word, 11, 10) === 2) return write(machine, register, and(before, BigInt(immediate)));
      if (bits(word, 12, 10) === 7 && bits(word, 6, 5) === 0) {
        // C.SUBW
        return write(machine, register, signed(subtract(before, machine.get(8 + bits(word, 4, 2))), 32));
      }
      const operation = bits(word, 12, 10) === 3 ? [subtract, xor, or, and][bits(word, 6, 5)] : undefined;
      return write(machine, register, operation?.(before, machine.get(8 + bits(word, 4, 2))));
    }
    default: // C.BEQZ, C.BNEZ
      return branch(
        plus(here, signedBits(gather(word, 12, [8, 4, 3]) | gather(word, 6, [7, 6, 2, 1, 5]), 8)),
      );
  }
}

function stepQuadrant2(machine: Machine, word: number): Flow {
  const [rd, rs2, funct3] = [bits(word, 11, 7), bits(word, 6, 2), bits(word, 15, 13)];
  const flag = bits(word, 12);
  if (funct3 === 0) return write(machine, rd, shiftLeft(machine.get(rd), BigInt(flag * 32 + rs2)));
  if (funct3 !== 4) return stepCompressedTransfer(machine, word);
  if (rs2 !== 0) return write(machine, rd, add(flag ? machine.get(rd) : 0n, machine.get(rs2))); // C.ADD, C.MV
  return rd === 0 ? TRAP : jumpAndLink(machine, flag ? RA : ZERO, machine.get(rd));
}

function step(machine: Machine): Flow {
  const word = machine.code(0, 2);
  const quadrant = bits(word, 1, 0);
  if (quadrant === 3) return stepFull(machine, machine.code(0, 4), machine.advance(4));
  const here = machine.advance(2);
  if (quadrant === 1) return stepQuadrant1(machine, word, here);
  if (quadrant === 2) return stepQuadrant2(machine, word);
  if (word === 0) return TRAP;
  if (bits(word, 15, 13) !== 0) return stepCompressedTransfer(machine, word);
  // C.ADDI4SPN
  return write(
    machine,
    8 + bits(word, 4, 2),
    plus(machine.get(SP), gather(word, 12, [5, 4, 9, 8, 7, 6, 2, 3])),
  );
}

export const RISCV: Decoder = {
  registerCount: 32,
  alignment: 2,
  stackPointer: SP,
  result: A0,
  link: RA,
  zero: ZERO,
  preserved: [8, 9, ...series(18, 27)],
  globalPointer: GP,
  step,
};
