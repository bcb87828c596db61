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
}
