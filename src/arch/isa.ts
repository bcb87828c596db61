import type { Machine } from './machine.js';
import type { Value } from './values.js';

/** Where control goes after an instruction. The machine's `pc` is by then that of the next one. */
export type Flow =
  | { readonly kind: 'next' }
  /** It does nothing, and may be filling the space between two functions. */
  | { readonly kind: 'padding' }
  /** Its length is known, but its effects only roughly: good enough to search by, not to prove by. */
  | { readonly kind: 'opaque' }
  | { readonly kind: 'trap' }
  /** A return is a jump. A branch may or may not be taken. A call has stored its return address. */
  | { readonly kind: 'jump' | 'branch' | 'call'; readonly target: Value };

export const NEXT: Flow = { kind: 'next' };
export const PADDING: Flow = { kind: 'padding' };
export const OPAQUE: Flow = { kind: 'opaque' };
export const TRAP: Flow = { kind: 'trap' };

export const jump = (target: Value): Flow => ({ kind: 'jump', target });
export const branch = (target: Value): Flow => ({ kind: 'branch', target });
export const call = (target: Value): Flow => ({ kind: 'call', target });

/** Stands for an instruction whose only effect is on one register. */
export function clobber(machine: Machine, register: number): Flow {
  machine.set(register, undefined);
  return OPAQUE;
}

/** The offsets in `code`, which is loaded at `address`, of instructions that may refer to a target. */
export type SiteFinder = (code: Buffer, address: bigint, targets: readonly bigint[]) => number[];

/** An instruction set with its calling convention. Registers go by their numbers in the encoding. */
export interface Isa {
  readonly registerCount: number;
  readonly alignment: number;
  readonly stackPointer: number;
  /** How far below the stack the stack pointer points. */
  readonly stackBias?: (wordSize: number) => number;
  readonly result: number;
  /** Where a call leaves its return address, or `stack`. */
  readonly link: number | 'stack';
  /** How far past the link value a function returns. */
  readonly returnOffset?: bigint;
  /** The registers that a call leaves as they were, besides the stack pointer. */
  readonly preserved: readonly number[];
  /** A register that always reads as 0. */
  readonly zero?: number;
  /** A register that holds the function's own address on entry. */
  readonly entryAddress?: number;
  /** A register that holds one value throughout the image: the TOC or global pointer. */
  readonly globalPointer?: number;
  /** A register by which call stubs find the global offset table. */
  readonly stubBase?: number;
  /** Position-independent code learns its address by calling a tiny function. */
  readonly usesPcThunks?: boolean;
  /** Bit 0 of a code address selects a second encoding. */
  readonly hasThumb?: boolean;
  /** Spares a search from decoding all of the code. It may report too much, but must miss nothing usual. */
  readonly findSites?: SiteFinder;
  /** Carries out the instruction at `machine.pc`. */
  step(machine: Machine): Flow;
}
