import type { Cpu, Format } from './image.js';
import type { Layout } from '../io/reader.js';

/** An object file as a linker sees it: sections that have no addresses yet, and what is to be filled in. */
export interface Relocatable {
  readonly format: Format;
  readonly arch: string;
  readonly cpu: Cpu;
  readonly layout: Layout;
  /** Those that a link would load, in the file's order. */
  readonly sections: readonly InputSection[];
}

/**
 * How a linker may take a section apart. It merges equal `strings` and `entries` with those of other
 * objects, and drops or reorders what lies between `symbols`.
 */
export type Division =
  | { readonly into: 'strings' | 'entries'; readonly entrySize: number }
  | { readonly into: 'symbols'; readonly starts: readonly number[] };

/** A Mach-O linker optimization hint: instructions that the linker may shorten together. */
export interface Hint {
  readonly kind: number;
  readonly offsets: readonly number[];
}

export interface InputSection {
  readonly name: string;
  readonly size: number;
  readonly alignment: number;
  /** `undefined` if it is filled with zeros. */
  readonly content: Buffer | undefined;
  readonly executable: boolean;
  readonly writable: boolean;
  readonly division: Division | undefined;
  /** COMDAT: the linker may take another object's copy instead. */
  readonly replaceable: boolean;
  readonly hints?: readonly Hint[];
  /** On MIPS: the global pointer from which its addends count. */
  readonly globalPointer?: bigint | undefined;
  /** In the file's order, which pairs of them depend on. */
  readonly fixups: Fixup[];
  readonly symbols: InputSymbol[];
}

export interface InputSymbol {
  /** As in C: without the underscore that Mach-O and i386 COFF add. */
  readonly name: string;
  /** `undefined` for one that is left to the linker: undefined, common or absolute. */
  readonly section: InputSection | undefined;
  /** From the start of the section, without the Thumb bit. */
  readonly offset: number;
  /** `section` stands for the section's start. */
  readonly kind: 'function' | 'section' | 'other';
  readonly binding: 'local' | 'global' | 'weak';
  readonly thumb?: boolean;
  /** On ppc64 ELFv2: how far into a function the callers that share its TOC enter. */
  readonly localEntry?: number;
}

/** A relocation of an object file. */
export interface Fixup {
  readonly offset: number;
  /** The format's number for it on this CPU. */
  readonly type: number;
  readonly symbol: InputSymbol;
  /** `undefined` where it lies in place. */
  readonly addend: bigint | undefined;
  /** On SPARC64: what is added to the field after the address has been cut to size. */
  readonly secondAddend?: number;
  /** In Mach-O: what makes an addend of the value in place. */
  readonly bias?: bigint;
  readonly pcRelative?: boolean;
  /** In Mach-O, where the type does not imply it: the field's size in bytes. */
  readonly size?: number;
  /** In Mach-O: a symbol whose address is subtracted. */
  readonly minus?: InputSymbol;
}
