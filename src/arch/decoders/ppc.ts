import { branch, call, jump, NEXT, OPAQUE, PADDING, TRAP, type Flow } from '../flow.js';
import { clobber, type Decoder, type Machine } from '../machine.js';
import {
  add,
  and,
  bits,
  ibmMask,
  or,
  plus,
  rotateLeft,
  series,
  signed,
  signedBits,
  subtract,
  xor,
  type Value,
} from '../values.js';

const LR = 32;
const CTR = 33;
/** `addis r2, r12, …`, with which an ELFv2 function starts. */
const GLOBAL_ENTRY = 0x3c4c;
/** `bnectr+`, which ends an ELFv1 call stub. It is taken once the function is bound. */
const STUB_BRANCH = 0x4ce20420;
/** The values of the SPR field, whose halves are swapped. */
const SPECIAL_REGISTERS = new Map([
  [0x100, LR],
  [0x120, CTR],
]);

/** The size of each pair of D-form opcodes from 32, negative for a store: LWZ, LBZ, STW, STB, LHZ, LHA, STH. */
const TRANSFER_SIZES = [4, 1, -4, -1, 2, 2, -2];
/** The same by extended opcode: LWZX, LBZX, STWX, STBX, LDX, STDX. */
const INDEXED_SIZES = new Map([
  [23, 4],
  [87, 1],
  [151, -4],
  [215, -1],
  [21, 8],
  [149, -8],
]);
/** Extended opcodes of logical operations, shifts and extensions, whose destination is RA. */
const WRITES_RA = new Set([
  24, 26, 27, 58, 60, 124, 284, 412, 476, 536, 539, 792, 794, 824, 826, 827, 922, 954,
]);

const rt = (word: number): number => bits(word, 25, 21);
const ra = (word: number): number => bits(word, 20, 16);
/** As a base, r0 means zero. */
const baseOf = (machine: Machine, word: number): Value => (ra(word) === 0 ? 0n : machine.get(ra(word)));

function write(machine: Machine, register: number, value: Value): Flow {
  machine.set(register, value);
  return NEXT;
}

function transfer(machine: Machine, word: number, address: Value, size: number, updates = false): Flow {
  if (size > 0) machine.set(rt(word), machine.load(address, size));
  else machine.store(address, -size, machine.get(rt(word)));
  if (updates) machine.set(ra(word), address);
  return NEXT;
}

function branchTo(machine: Machine, word: number, target: Value, always: boolean): Flow {
  if (!bits(word, 0)) return always ? jump(target) : branch(target);
  machine.setPart(LR, machine.pc);
  return always ? call(target) : OPAQUE;
}

function stepExtended(machine: Machine, word: number): Flow {
  const opcode = bits(word, 10, 1);
  const source = machine.get(rt(word));
  const second = machine.get(bits(word, 15, 11));
  const special = SPECIAL_REGISTERS.get(bits(word, 20, 11));
  const size = INDEXED_SIZES.get(opcode);
  if (size) return transfer(machine, word, add(baseOf(machine, word), second), size);
  switch (opcode) {
    case 0:
    case 32: // CMP, CMPL
    case 144: // MTCRF
      return NEXT;
    case 4:
      return rt(word) === 31 ? TRAP : OPAQUE;
    case 28:
      return write(machine, ra(word), and(source, second));
    case 40:
      return write(machine, rt(word), subtract(second, machine.get(ra(word))));
    case 266:
      return write(machine, rt(word), add(machine.get(ra(word)), second));
    case 316:
      return write(machine, ra(word), xor(source, second));
    case 339: // MFSPR
      machine.setPart(rt(word), special === undefined ? undefined : machine.get(special));
      return NEXT;
    case 444:
      return write(machine, ra(word), or(source, second));
    case 467: // MTSPR
      if (special !== undefined) machine.setPart(special, source);
      return NEXT;
    case 986: // EXTSW
      return write(machine, ra(word), signed(source, 32));
    default:
      return clobber(machine, WRITES_RA.has(opcode) ? ra(word) : rt(word));
  }
}

/** RLDICL and RLDICR. */
function stepRotate64(machine: Machine, word: number): Flow {
  if (bits(word, 4, 3) !== 0) return clobber(machine, ra(word));
  const rotated = rotateLeft(machine.get(rt(word)), bits(word, 1) * 32 + bits(word, 15, 11), 64);
  const edge = bits(word, 5) * 32 + bits(word, 10, 6);
  return write(machine, ra(word), and(rotated, bits(word, 2) ? ibmMask(0, edge) : ibmMask(edge, 63)));
}

/** Power10's PADDI, PLBZ and PLD, which can be relative to their own address. */
function stepPrefixed(machine: Machine, prefix: number, here: bigint): Flow {
  const word = machine.code(4, 4, machine.space.image.layout.littleEndian);
  machine.advance(4);
  const base = bits(prefix, 20) ? here : baseOf(machine, word);
  const address = plus(base, signedBits(prefix, 17) * 0x10000 + bits(word, 15, 0));
  const opcode = bits(word, 31, 26);
  if (opcode === 14) return write(machine, rt(word), address);
  if (opcode === 34 || opcode === 57) return transfer(machine, word, address, opcode === 34 ? 1 : 8);
  return OPAQUE;
}

function step(machine: Machine): Flow {
  const word = machine.code(0, 4, machine.space.image.layout.littleEndian);
  const here = machine.advance(4);
  const opcode = bits(word, 31, 26);
  const source = machine.get(rt(word));
  const displaced = plus(baseOf(machine, word), signedBits(word, 15));
  const origin = bits(word, 1) ? 0n : here;
  const always = (rt(word) & 0x14) === 0x14;
  switch (opcode) {
    case 0: // Starts the table that follows a function.
      return TRAP;
    case 1:
      return stepPrefixed(machine, word, here);
    case 7:
    case 8:
    case 12:
    case 13:
      return clobber(machine, rt(word));
    case 10:
    case 11: // CMPLI, CMPI
      return NEXT;
    case 14: // ADDI
      return write(machine, rt(word), displaced);
    case 15: // ADDIS
      // A sweep cannot tell where a function starts after a traceback table, but the ABI fixes r12 here.
      if (bits(word, 31, 16) === GLOBAL_ENTRY && machine.wordSize === 8) machine.setPart(12, here);
      machine.setPart(rt(word), plus(baseOf(machine, word), signedBits(word, 15) * 0x10000));
      return NEXT;
    case 16:
      return branchTo(machine, word, plus(origin, signedBits(word, 15, 2) * 4), always);
    case 18:
      return branchTo(machine, word, plus(origin, signedBits(word, 25, 2) * 4), true);
    case 19: // BCLR, BCCTR
      if (bits(word, 9, 1) !== 16) return OPAQUE;
      return branchTo(machine, word, machine.get(bits(word, 10) ? CTR : LR), always || word === STUB_BRANCH);
    case 21: {
      // RLWINM
      const [first, last] = [bits(word, 10, 6), bits(word, 5, 1)];
      const mask = first <= last || machine.wordSize === 4 ? ibmMask(first + 32, last + 32) : undefined;
      return write(machine, ra(word), and(rotateLeft(source, bits(word, 15, 11), 32), mask));
    }
    case 24:
    case 25: // ORI, ORIS
      if (rt(word) === ra(word) && bits(word, 15, 0) === 0) return PADDING;
      return write(machine, ra(word), or(source, BigInt(bits(word, 15, 0)) << (opcode === 25 ? 16n : 0n)));
    case 20:
    case 23:
    case 26:
    case 27:
    case 28:
    case 29:
      return clobber(machine, ra(word));
    case 30:
      return stepRotate64(machine, word);
    case 31:
      return stepExtended(machine, word);
    case 46:
    case 47: // LMW, STMW
      for (const register of series(rt(word), 31)) {
        const address = plus(displaced, 4 * (register - rt(word)));
        if (opcode === 46) machine.set(register, machine.load(address, 4));
        else machine.store(address, 4, machine.get(register));
      }
      return NEXT;
    case 58:
    case 62: {
      // LD, STD. The low bits of the displacement select the variant.
      const variant = bits(word, 1, 0);
      if (variant > 1) return clobber(machine, rt(word));
      return transfer(machine, word, plus(displaced, -variant), opcode === 58 ? 8 : -8, variant === 1);
    }
    default: {
      const size = TRANSFER_SIZES[(opcode - 32) >> 1];
      return size ? transfer(machine, word, displaced, size, opcode % 2 === 1) : OPAQUE;
    }
  }
}

const COMMON = { registerCount: 34, alignment: 4, stackPointer: 1, result: 3, link: LR, step };

export const PPC: Decoder = { ...COMMON, preserved: series(14, 31), stubBase: 30 };
export const PPC64: Decoder = { ...COMMON, preserved: series(14, 31), entryAddress: 12, globalPointer: 2 };
