import type { Machine } from '../../../arch/machine.js';
import { Stack, STACK_TOP } from '../../../arch/stack.js';
import { plus, series, type Value } from '../../../arch/values.js';
import type { Cpu, Image } from '../../../image/image.js';

/** The first five arguments of a call: as many as upstream's longest comparison takes. */

export interface Argument {
  readonly value: Value;
  /** The link-time address, if the value points into the image. */
  readonly address: bigint | undefined;
  /** It points at a local variable. */
  readonly isLocal: boolean;
}

/** A register, or a word above the stack pointer at the first instruction of the function called. */
export type Convention = readonly (number | { readonly word: number })[];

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

/** Stands for a variable of the caller's. */
const CALLERS_VARIABLE = STACK_TOP + 0x8000n;

function conventionsOf({ cpu, format }: Image): readonly Convention[] {
  return cpu === 'x86_64' && format === 'pe' ? [WINDOWS_X64] : (CONVENTIONS[cpu] ?? []);
}

function wordAddress(machine: Machine, word: number): Value {
  return plus(machine.get(machine.isa.stackPointer), word * machine.wordSize);
}

/** One list for each convention that the code may use, the usual one first. */
export function argumentLists(machine: Machine): Argument[][] {
  return conventionsOf(machine.space.image).map((convention) =>
    convention.map((place) => {
      const value =
        typeof place === 'number'
          ? machine.get(place)
          : machine.load(wordAddress(machine, place.word), machine.wordSize);
      const isLocal = value !== undefined && Stack.holds(value);
      return { value, isLocal, address: isLocal ? undefined : machine.space.addressOf(value) };
    }),
  );
}

/** Lets a function keep values in the structure that its first argument points at. */
export function passVariable(machine: Machine): void {
  const place = conventionsOf(machine.space.image)[0]?.[0];
  if (typeof place === 'number') machine.setPart(place, CALLERS_VARIABLE);
  else if (place) machine.store(wordAddress(machine, place.word), machine.wordSize, CALLERS_VARIABLE);
}
