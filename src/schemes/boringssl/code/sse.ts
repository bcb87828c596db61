import { decode, TWO_BYTE, type Instruction } from '../../../arch/decoders/x86-encoding.js';
import type { Machine } from '../../../arch/machine.js';
import { plus, type Value } from '../../../arch/values.js';

/** GCC stores two pointers at once through an XMM register, which the machine alone does not follow. */

type Halves = readonly [low: Value, high: Value];

const [REPNE, REP] = [0xf2, 0xf3];
const MEMORY = -1;
const UNKNOWN: Halves = [undefined, undefined];

/** The halves of each XMM register are kept after the machine's own registers. */
function placeOf({ isa }: Machine, register: number): number {
  return isa.registerCount + 2 * register;
}

function read(machine: Machine, place: number, address: Value): Halves {
  if (place === MEMORY) return [machine.load(address, 8), machine.load(plus(address, 8), 8)];
  return [machine.registers[placeOf(machine, place)], machine.registers[placeOf(machine, place) + 1]];
}

function readLow(machine: Machine, { rm, address }: Instruction): Value {
  return rm === MEMORY ? machine.load(address, 8) : read(machine, rm, address)[0];
}

function write(machine: Machine, place: number, address: Value, halves: Halves): void {
  for (const [index, value] of halves.entries()) {
    if (place === MEMORY) machine.store(plus(address, 8 * index), 8, value);
    else machine.set(placeOf(machine, place) + index, value);
  }
}

/** Carries out the x86-64 instruction at `pc`, which the machine has stepped over as opaque. */
export function followSse(machine: Machine, pc: bigint): void {
  machine.pc = pc;
  machine.seek();
  const prefix = machine.code(0, 1);
  const instruction = decode(machine);
  const { opcode, size, reg, rm, address } = instruction;
  const isScalar = prefix === REP || prefix === REPNE;
  const load = (halves: Halves): void => write(machine, reg, address, halves);
  const [low] = read(machine, reg, address);
  switch (opcode - TWO_BYTE) {
    case 0x10:
    case 0x28: // MOVUPS, MOVAPS
      return load(isScalar ? UNKNOWN : read(machine, rm, address));
    case 0x6f: // MOVDQA, MOVDQU
      return load(read(machine, rm, address));
    case 0x11:
    case 0x29:
      return isScalar ? undefined : write(machine, rm, address, read(machine, reg, address));
    case 0x7f:
      return write(machine, rm, address, read(machine, reg, address));
    case 0x16: // MOVHPS, MOVLHPS
    case 0x6c: // PUNPCKLQDQ
      return load([low, readLow(machine, instruction)]);
    case 0x6e: // MOVQ from a register
      return load(size === 8 && rm !== MEMORY ? [machine.get(rm), 0n] : UNKNOWN);
    case 0x7e: // MOVQ
      if (prefix === REP) return load([readLow(machine, instruction), 0n]);
      return rm === MEMORY ? undefined : machine.set(rm, size === 8 ? low : undefined);
    case 0xd6: // MOVQ
      return rm === MEMORY ? machine.store(address, 8, low) : write(machine, rm, address, [low, 0n]);
    default:
      if (opcode >= TWO_BYTE) load(UNKNOWN);
  }
}
