import { branch, call, jump, NEXT, OPAQUE, PADDING, TRAP, type Flow } from '../flow.js';
import { clobber, type Decoder, type Machine } from '../machine.js';
import {
  add,
  and,
  andNot,
  bits,
  or,
  plus,
  rotateLeft,
  series,
  shiftLeft,
  signed,
  signedBits,
  subtract,
  unsigned,
  xor,
  type Value,
} from '../values.js';

const LR = 30;
const SP = 31;
/** Number 31 is the stack pointer in some fields and the zero register in others. */
const ZR = 32;
const NOP = 0xd503201f;
const PAGE_SIZE = 4096;
/** AND, ORR, EOR and ANDS. */
const LOGICAL = [and, or, xor, and] as const;

const zeroOr = (register: number): number => (register === SP ? ZR : register);

/** Writes Xd or Wd, as the instruction's `sf` bit says. */
function write(machine: Machine, word: number, register: number, value: Value): Flow {
  machine.set(register, unsigned(value, bits(word, 31) ? 64 : 32));
  return NEXT;
}

/** DecodeBitMasks of the Arm Architecture Reference Manual. */
function logicalImmediate(word: number): Value {
  const imms = bits(word, 15, 10);
  const size = 2 ** (31 - Math.clz32((bits(word, 22) << 6) | (~imms & 63)));
  if (size < 2) return undefined;
  const ones = (1n << BigInt((imms % size) + 1)) - 1n;
  let mask = rotateLeft(ones, size - (bits(word, 21, 16) % size), size);
  for (let filled = size; filled < 64; filled *= 2) mask = or(mask, shiftLeft(mask, BigInt(filled)));
  return mask;
}

function adrOffset(word: number): number {
  return signedBits(word, 23, 5) * 4 + bits(word, 30, 29);
}

function stepImmediate(machine: Machine, word: number, here: bigint): Flow {
  const rd = bits(word, 4, 0);
  const rn = bits(word, 9, 5);
  const opc = bits(word, 30, 29);
  switch (bits(word, 25, 23)) {
    case 0:
    case 1: // ADR, ADRP
      if (bits(word, 31)) machine.setPart(zeroOr(rd), plus(here & ~0xfffn, adrOffset(word) * PAGE_SIZE));
      else machine.set(zeroOr(rd), plus(here, adrOffset(word)));
      return NEXT;
    case 2: {
      const amount = bits(word, 21, 10) << (bits(word, 22) * 12);
      return write(
        machine,
        word,
        opc & 1 ? zeroOr(rd) : rd,
        plus(machine.get(rn), opc & 2 ? -amount : amount),
      );
    }
    case 4: {
      const value = LOGICAL[opc]?.(machine.get(zeroOr(rn)), logicalImmediate(word));
      return write(machine, word, opc === 3 ? zeroOr(rd) : rd, value);
    }
    case 5: {
      // MOVN, MOVZ, MOVK
      const shift = BigInt(bits(word, 22, 21) * 16);
      const part = BigInt(bits(word, 20, 5)) << shift;
      const kept = opc === 3 ? andNot(machine.get(zeroOr(rd)), 0xffffn << shift) : 0n;
      return write(machine, word, zeroOr(rd), opc === 0 ? ~part : or(kept, part));
    }
    default:
      return clobber(machine, zeroOr(rd));
  }
}

function stepRegister(machine: Machine, word: number): Flow {
  const rd = zeroOr(bits(word, 4, 0));
  const isLogical = bits(word, 28, 24) === 0b01010;
  const isArithmetic = bits(word, 28, 24) === 0b01011;
  // Conditional compares have no destination.
  if (bits(word, 28, 21) === 0b11010010) return NEXT;
  if (!(isLogical || isArithmetic) || bits(word, 23, 21) !== 0) return clobber(machine, rd);
  const first = machine.get(zeroOr(bits(word, 9, 5)));
  const second = shiftLeft(machine.get(zeroOr(bits(word, 20, 16))), BigInt(bits(word, 15, 10)));
  const operation = isLogical ? LOGICAL[bits(word, 30, 29)] : bits(word, 30) ? subtract : add;
  return write(machine, word, rd, operation?.(first, second));
}

function transfer(machine: Machine, register: number, address: Value, size: number, isLoad: boolean): void {
  if (isLoad) machine.set(zeroOr(register), machine.load(address, size));
  else machine.store(address, size, machine.get(zeroOr(register)));
}

/** LDP and STP. */
function stepPair(machine: Machine, word: number): Flow {
  const rn = bits(word, 9, 5);
  const isVector = bits(word, 26) === 1;
  const size = 4 << (isVector ? bits(word, 31, 30) : bits(word, 31));
  const moved = plus(machine.get(rn), signedBits(word, 21, 15) * size);
  const address = bits(word, 24, 23) === 1 ? machine.get(rn) : moved;
  if (bits(word, 23)) machine.setPart(rn, moved);
  if (isVector || bits(word, 30)) return OPAQUE;
  transfer(machine, bits(word, 4, 0), address, size, bits(word, 22) === 1);
  transfer(machine, bits(word, 14, 10), plus(address, size), size, bits(word, 22) === 1);
  return NEXT;
}

function stepLoadStore(machine: Machine, word: number, here: bigint): Flow {
  const rt = bits(word, 4, 0);
  const rn = bits(word, 9, 5);
  const isVector = bits(word, 26) === 1;
  if (bits(word, 29, 28) === 2) return stepPair(machine, word);
  if ((word & 0xbf000000) === 0x18000000) {
    transfer(machine, rt, plus(here, signedBits(word, 23, 5) * 4), 4 << bits(word, 30), true);
    return NEXT;
  }
  if (bits(word, 29, 28) !== 3) return isVector ? OPAQUE : clobber(machine, zeroOr(rt));
  const size = 1 << bits(word, 31, 30);
  const opc = bits(word, 23, 22);
  const base = machine.get(rn);
  let address: Value;
  if (bits(word, 24)) {
    address = plus(base, bits(word, 21, 10) * (isVector && opc > 1 ? 16 : size));
  } else if (!bits(word, 21)) {
    const moved = plus(base, signedBits(word, 20, 12));
    address = bits(word, 11, 10) === 1 ? base : moved;
    if (bits(word, 10)) machine.setPart(rn, moved);
  } else if (bits(word, 15, 10) === 0b011010) {
    address = add(base, machine.get(zeroOr(bits(word, 20, 16))));
  } else {
    return isVector || opc === 0 ? OPAQUE : clobber(machine, zeroOr(rt));
  }
  if (isVector) {
    machine.mention(address);
    return OPAQUE;
  }
  if (opc < 2) transfer(machine, rt, address, size, opc === 1);
  else if (size < 8) machine.set(zeroOr(rt), signed(machine.load(address, size), size * 8));
  return NEXT;
}

function callTo(machine: Machine, target: Value): Flow {
  machine.setPart(LR, machine.pc);
  return call(target);
}

function stepBranch(machine: Machine, word: number, here: bigint): Flow {
  if (bits(word, 30, 26) === 0b00101) {
    const target = plus(here, signedBits(word, 25) * 4);
    return bits(word, 31) ? callTo(machine, target) : jump(target);
  }
  const isConditional = bits(word, 31, 24) === 0x54 || bits(word, 30, 25) === 0b011010;
  if (isConditional) return branch(plus(here, signedBits(word, 23, 5) * 4));
  if (bits(word, 30, 25) === 0b011011) return branch(plus(here, signedBits(word, 18, 5) * 4));
  if (bits(word, 31, 25) === 0b1101011) {
    // RETAA and RETAB name no register.
    const target = machine.get(bits(word, 9, 5) === 31 ? LR : bits(word, 9, 5));
    return bits(word, 22, 21) === 1 ? callTo(machine, target) : jump(target);
  }
  if (word === NOP) return PADDING;
  // Hints: BTI, and the signing of LR, which the same function undoes.
  if ((word & 0xfffff01f) >>> 0 === 0xd503201f) return NEXT;
  if (bits(word, 31, 21) === 0b11010100001) return TRAP; // BRK
  if (bits(word, 31, 20) !== 0xd53) return OPAQUE;
  machine.set(zeroOr(bits(word, 4, 0)), undefined); // MRS
  return NEXT;
}

function step(machine: Machine): Flow {
  const word = machine.code(0, 4);
  const here = machine.advance(4);
  if (bits(word, 28, 26) === 0b100) return stepImmediate(machine, word, here);
  if (bits(word, 28, 26) === 0b101) return stepBranch(machine, word, here);
  if (bits(word, 27, 25) === 0b101) return stepRegister(machine, word);
  if (bits(word, 27) && !bits(word, 25)) return stepLoadStore(machine, word, here);
  return word === 0 ? TRAP : OPAQUE;
}

export const AARCH64: Decoder = {
  registerCount: 33,
  alignment: 4,
  stackPointer: SP,
  result: 0,
  link: LR,
  zero: ZR,
  preserved: series(19, 29),
  step,
};
