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
import { branch, NEXT, OPAQUE, PADDING, TRAP, type Flow } from '../flow.js';
import { clobber, type Decoder, type Machine } from '../machine.js';
import { stepThumb } from './thumb.js';
import {
  add,
  bits,
  plus,
  rotateLeft,
  series,
  shiftLeft,
  signedBits,
  subtract,
  type Value,
} from '../values.js';

const ALWAYS = 14;
const UNCONDITIONAL = 15;
const MOV_R0_R0 = 0xe1a00000;
const { AND, EOR, SUB, RSB, ADD, ORR, MOV, BIC, MVN } = OPERATIONS;
/** By opcode. Those that take the carry are left out, and 8 to 11 only set flags. */
const DATA_PROCESSING = new Map([
  [0, AND],
  [1, EOR],
  [2, SUB],
  [3, RSB],
  [4, ADD],
  [12, ORR],
  [13, MOV],
  [14, BIC],
  [15, MVN],
]);

/** PC reads as the instruction's address plus 8, and the machine has already moved on by 4. */
function read(machine: Machine, register: number): Value {
  return register === PC ? machine.pc + 4n : machine.get(register);
}

/** Rm, if it is shifted left by a constant or not at all. */
function shiftedRegister(machine: Machine, word: number): Value {
  if (bits(word, 6, 4) !== 0) return undefined;
  return shiftLeft(read(machine, bits(word, 3, 0)), BigInt(bits(word, 11, 7)));
}

function stepDataProcessing(machine: Machine, word: number): Flow {
  const opcode = bits(word, 24, 21);
  if (opcode >> 2 === 2) return bits(word, 20) ? NEXT : clobber(machine, bits(word, 15, 12));
  const second = bits(word, 25)
    ? rotateLeft(BigInt(bits(word, 7, 0)), 32 - 2 * bits(word, 11, 8), 32)
    : shiftedRegister(machine, word);
  const value = DATA_PROCESSING.get(opcode)?.(read(machine, bits(word, 19, 16)), second);
  return writeRegister(machine, bits(word, 15, 12), value);
}

/** Applies the P, U and W bits of a load or store, and returns its address. */
function indexedAddress(machine: Machine, word: number, offset: Value): Value {
  const rn = bits(word, 19, 16);
  const base = read(machine, rn);
  const moved = (bits(word, 23) ? add : subtract)(base, offset);
  if (!bits(word, 24) || bits(word, 21)) machine.setPart(rn, moved);
  return bits(word, 24) ? moved : base;
}

/** Halfwords, signed bytes and register pairs. */
function stepExtraTransfer(machine: Machine, word: number): Flow {
  const register = bits(word, 15, 12);
  const type = bits(word, 6, 5);
  const offset = bits(word, 22)
    ? BigInt(bits(word, 11, 8) * 16 + bits(word, 3, 0))
    : read(machine, bits(word, 3, 0));
  const address = indexedAddress(machine, word, offset);
  const isLoad = bits(word, 20) === 1;
  if (isLoad || type === 1) {
    transfer(machine, { register, size: type === 2 ? 1 : 2, isLoad }, address);
    return isLoad ? OPAQUE : NEXT; // We do not extend signs.
  }
  if (register >= LR) return OPAQUE;
  transfer(machine, { register, size: 4, isLoad: type === 2 }, address);
  return transfer(machine, { register: register + 1, size: 4, isLoad: type === 2 }, plus(address, 4));
}

function stepMiscellaneous(machine: Machine, word: number): Flow | undefined {
  const rm = bits(word, 3, 0);
  if (bits(word, 27, 4) === 0x12fff1) return jumpTo(machine, read(machine, rm)); // BX
  if (bits(word, 27, 4) === 0x12fff3) return callTo(machine, read(machine, rm)); // BLX
  if (bits(word, 27, 16) === 0x320 || word === MOV_R0_R0) return PADDING;
  if ((word & 0x0fb00000) === 0x03000000) {
    const half = (bits(word, 19, 16) << 12) | bits(word, 11, 0);
    return moveHalf(machine, bits(word, 15, 12), half, bits(word, 22) === 1);
  }
  if ((word & 0x0e000090) !== 0x90) return undefined;
  // Multiplications have their destination where other instructions have Rn.
  return bits(word, 6, 5) ? stepExtraTransfer(machine, word) : clobber(machine, bits(word, 19, 16));
}

/** `addeq sp, sp, #n; popeq {…, pc}`, with which clang ends a function that has a stack protector. */
function isConditionalEpilogue(machine: Machine, word: number): boolean {
  const next = machine.code(4, 4);
  const isPop = bits(next, 27, 15) === 0x117b && bits(next, 31, 28) === bits(word, 31, 28);
  return isPop && bits(word, 27, 12) === 0x28dd;
}

function stepArm(machine: Machine): Flow {
  const word = machine.code(0, 4);
  const here = machine.advance(4);
  const condition = bits(word, 31, 28);
  const destination = plus(here, 8 + signedBits(word, 23) * 4);
  if (condition === UNCONDITIONAL) {
    return bits(word, 27, 25) === 5 ? callTo(machine, plus(destination, bits(word, 24) * 2 + 1)) : OPAQUE;
  }
  const isCertain = condition === ALWAYS || machine.certainAt.includes(here);
  if (!isCertain && isConditionalEpilogue(machine, word)) {
    // It stands for a branch round the two instructions.
    machine.pc = here;
    machine.certainAt = [here, here + 4n];
    return branch(here + 8n);
  }
  machine.conditional = !isCertain;
  switch (bits(word, 27, 26)) {
    case 0:
      return stepMiscellaneous(machine, word) ?? stepDataProcessing(machine, word);
    case 1: {
      const register = bits(word, 15, 12);
      if (bits(word, 25) && bits(word, 4))
        return bits(word, 24, 20) === 31 ? TRAP : clobber(machine, register);
      const offset = bits(word, 25) ? shiftedRegister(machine, word) : BigInt(bits(word, 11, 0));
      const moved = { register, size: bits(word, 22) ? 1 : 4, isLoad: bits(word, 20) === 1 };
      return transfer(machine, moved, indexedAddress(machine, word, offset));
    }
    case 2:
      if (!bits(word, 25)) return transferMultiple(machine, word);
      return (bits(word, 24) ? callTo : jumpTo)(machine, destination);
    default:
      return OPAQUE;
  }
}

export const ARM: Decoder = {
  registerCount: 16,
  alignment: 4,
  stackPointer: SP,
  result: 0,
  link: LR,
  preserved: series(4, 11),
  hasThumb: true,
  step: (machine) => (machine.pc & 1n ? stepThumb(machine) : stepArm(machine)),
};
