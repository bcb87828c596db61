import { branch, call, jump, NEXT, type Flow } from '../flow.js';
import type { Machine } from '../machine.js';
import {
  add,
  and,
  andNot,
  bits,
  or,
  plus,
  series,
  subtract,
  xor,
  type Operation,
  type Value,
} from '../values.js';

/** What the ARM and Thumb encodings have in common. */

export const SP = 13;
export const LR = 14;
export const PC = 15;

export const OPERATIONS = {
  AND: and,
  EOR: xor,
  SUB: subtract,
  RSB: (a, b) => subtract(b, a),
  ADD: add,
  ORR: or,
  MOV: (_, b) => b,
  BIC: andNot,
  MVN: (_, b) => xor(b, -1n),
} as const satisfies Record<string, Operation>;

export function jumpTo(machine: Machine, target: Value): Flow {
  return machine.conditional ? branch(target) : jump(target);
}

export function callTo(machine: Machine, target: Value): Flow {
  machine.setPart(LR, machine.pc);
  return call(target);
}

export function writeRegister(machine: Machine, register: number, value: Value): Flow {
  if (register === PC) return jumpTo(machine, value === undefined ? undefined : BigInt.asUintN(32, value));
  machine.set(register, value);
  return NEXT;
}

/** MOVW and MOVT. */
export function moveHalf(machine: Machine, register: number, half: number, isTop: boolean): Flow {
  if (isTop) machine.set(register, or(and(machine.get(register), 0xffffn), BigInt(half) << 16n));
  else machine.setPart(register, BigInt(half));
  return NEXT;
}

export interface Transfer {
  readonly register: number;
  readonly size: number;
  readonly isLoad: boolean;
}

export function transfer(machine: Machine, { register, size, isLoad }: Transfer, address: Value): Flow {
  if (isLoad) return writeRegister(machine, register, machine.load(address, size));
  machine.store(address, size, register === PC ? undefined : machine.get(register));
  return NEXT;
}

/** LDM and STM in the layout that both encodings share: P, U, W and L in bits 24 to 20, then Rn and the list. */
export function transferMultiple(machine: Machine, word: number): Flow {
  const base = bits(word, 19, 16);
  const isLoad = bits(word, 20) === 1;
  const registers = series(0, PC).filter((register) => bits(word, register));
  // A conditional return leaves the registers as they are for the code after it.
  if (machine.conditional && isLoad && registers.includes(PC)) return branch(undefined);
  const isUp = bits(word, 23) === 1;
  const moved = plus(machine.get(base), (isUp ? 4 : -4) * registers.length);
  const lowest = plus(isUp ? machine.get(base) : moved, bits(word, 24) === bits(word, 23) ? 4 : 0);
  let flow = NEXT;
  for (const [index, register] of registers.entries()) {
    flow = transfer(machine, { register, size: 4, isLoad }, plus(lowest, 4 * index));
  }
  if (bits(word, 21) && !(isLoad && registers.includes(base))) machine.setPart(base, moved);
  return flow;
}
