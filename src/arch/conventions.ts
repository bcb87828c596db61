import type { Cpu, Image } from '../image/image.js';
import type { Machine } from './machine.js';
import { plus, series, type Value } from './values.js';

/** A register, or a word above the stack pointer at the first instruction of the function called. */
type Place = number | { readonly word: number };

/** Where a call's first arguments are, up to five. */
export type Convention = readonly Place[];

const [RAX, RCX, RDX, RSI, RDI] = [0, 1, 2, 6, 7];
const words = (first: number, last: number): Convention => series(first, last).map((word) => ({ word }));

const WINDOWS_X64: Convention = [RCX, RDX, 8, 9, { word: 5 }];
const CONVENTIONS: Partial<Record<Cpu, readonly Convention[]>> = {
  aarch64: [series(0, 4)],
  arm: [[...series(0, 3), { word: 0 }]],
  mips: [series(4, 7)],
  ppc: [series(3, 7)],
  riscv: [series(10, 14)],
  s390: [series(2, 6)],
  sparc: [series(8, 12)],
  // A compiler that sees every caller of a function moves its first arguments into registers.
  x86: [words(1, 5), [RCX, RDX, ...words(1, 3)], [RAX, RDX, RCX, ...words(1, 2)]],
  x86_64: [[RDI, RSI, RDX, RCX, 8]],
};

const isWindows64 = ({ cpu, format }: Image): boolean => cpu === 'x86_64' && format === 'pe';

/** The conventions that an image's code may use, the usual one first. */
export function conventionsOf(image: Image): readonly Convention[] {
  return isWindows64(image) ? [WINDOWS_X64] : (CONVENTIONS[image.cpu] ?? []);
}

export function stackWordAddress(machine: Machine, word: number): Value {
  return plus(machine.get(machine.isa.stackPointer), word * machine.wordSize);
}

/** The arguments, for a machine that is at the first instruction of the function called. */
export function argumentsOf(machine: Machine, convention: Convention): Value[] {
  return convention.map((place) =>
    typeof place === 'number'
      ? machine.get(place)
      : machine.load(stackWordAddress(machine, place.word), machine.wordSize),
  );
}

/** Enough for a function that compares a few addresses or copies a string. */
const MAX_LEAF_STEPS = 96;
/** In no image and on no stack, and different for each register. */
const untouched = (register: number): bigint => 0xfff0_1000n + BigInt(0x1010 * register);

/**
 * The registers that a function leaves alone, if it is short and calls nothing. gcc keeps values in
 * them across a call within one source file, whatever the convention says (`-fipa-ra`).
 */
function sparedByLeaf(caller: Machine, entry: bigint): number[] {
  const { link, stackPointer, returnOffset = 0n } = caller.isa;
  const start = caller.clone();
  const spared = new Set(
    [...start.registers.keys()].filter((each) => each !== link && each !== stackPointer),
  );
  for (const register of spared) start.registers[register] = untouched(register);
  const returnTo = caller.pc;
  if (link !== 'stack') start.registers[link] = returnTo - returnOffset;
  start.pc = entry;
  const seen = new Set([returnTo]);
  for (let waiting = [start], machine; (machine = waiting.pop());) {
    if (seen.has(machine.pc)) continue;
    if (seen.add(machine.pc).size > MAX_LEAF_STEPS) return [];
    const flow = machine.step();
    if (flow.kind === 'call' || flow.kind === 'trap') return [];
    for (const register of spared)
      if (machine.registers[register] !== untouched(register)) spared.delete(register);
    if (flow.kind !== 'jump') waiting.push(machine);
    if (flow.kind !== 'jump' && flow.kind !== 'branch') continue;
    if (flow.target === undefined) return [];
    waiting.push(Object.assign(machine.clone(), { pc: flow.target }));
  }
  return [...spared];
}

/** Goes on as if the call just made had returned. Windows saves two more registers than System V. */
export function skipCall(machine: Machine, callee: Value): void {
  const before = machine.registers;
  const kept = [
    ...(callee === undefined ? [] : sparedByLeaf(machine, callee)),
    ...(isWindows64(machine.space.image) ? [RSI, RDI] : []),
  ];
  machine.returnFromUnknownCall();
  for (const register of kept) machine.registers[register] = before[register];
}
