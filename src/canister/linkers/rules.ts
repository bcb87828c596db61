import type { Image } from '../../image/image.js';
import type { InputSymbol } from '../../image/relocatable.js';
import { exactly, shifted, type Known } from '../known.js';
import type { Order, Overlay, Site } from '../site.js';

/** The terms in which each CPU's file says what its linkers do. A rule reads a relocation backwards. */

/** What the file's bytes say of one relocation. */
export interface Reading {
  /**
   * `address`: `known` is the symbol plus the addend. `branch`: control goes there, perhaps through stubs.
   * `slot`: a pointer there holds it. `page-slot`: a pointer there holds it rounded to 64 KiB.
   */
  readonly use: 'address' | 'branch' | 'slot' | 'page-slot';
  readonly known: Known;
  readonly addend: bigint;
  /** `known` counts from the global offset table, or the TOC or global pointer, or from the start of its page. */
  readonly fromTable?: boolean | 'page';
  /** What is meant, where that is not the relocation's own symbol. */
  readonly symbol?: InputSymbol;
  /** What the caller holds in the register that stubs use, where that is not the table's address. */
  readonly stubBase?: { readonly symbol: InputSymbol; readonly addend: bigint };
}

/** `nothing`: it refers to nothing. `foreign`: no linker makes these bytes. `unknown`: we cannot tell. */
export type Outcome = Reading | 'nothing' | 'foreign' | 'unknown';

/** It also accepts the bits that the linker was free to change. */
export type Rule = (site: Site) => Outcome;

export interface Linker {
  /** By relocation type. */
  readonly rules: Readonly<Record<number, Rule>>;
  /** What fills the space between sections besides zeros, in hex. */
  readonly padding: readonly string[];
  /** Undoes changes at places that have no relocation, in `linked` and in `restored`. */
  readonly undoPatches?: (overlay: Overlay) => void;
  /** The table's address, for code that never computes it. */
  readonly tableOf?: (image: Image) => bigint | undefined;
}

/** Stands for the global offset table, or for the TOC or global pointer. */
export const TABLE: InputSymbol = {
  name: '_GLOBAL_OFFSET_TABLE_',
  section: undefined,
  offset: 0,
  kind: 'other',
  binding: 'local',
};

/** The bits of a word that hold an address, or a part of one. */
export interface Field {
  readonly size: number;
  readonly order?: Order;
  readonly mask: number;
  /** Scaled and signed as the CPU takes it. */
  readonly value: (word: number) => number;
  /** An addend in place, where it is stored otherwise than the value. */
  readonly addend?: (word: number) => number;
  /** For an upper part: how much the lower one can add, and how far below zero that starts. */
  readonly upper?: { readonly span: number; readonly bias: number };
  /** For a lower part. */
  readonly modulus?: number;
}

export const INT32: Field = { size: 4, mask: -1, value: (word) => word | 0 };
export const UINT32: Field = { size: 4, mask: -1, value: (word) => word >>> 0 };
export const INT16: Field = { size: 2, mask: 0xffff, value: (word) => (word << 16) >> 16 };
export const LOW16: Field = { ...INT16, modulus: 0x10000 };
/** The upper half of an address to which a signed lower half is added. */
export const HIGH_ADJUSTED: Field = {
  ...INT16,
  value: (word) => word << 16,
  upper: { span: 0x10000, bias: 0x8000 },
};
export const INT64 = 'int64';

export type Origin = 'zero' | 'place' | 'page' | 'table' | 'base';

function originOf({ address, image }: Site, origin: Origin): bigint {
  if (origin === 'place') return address;
  if (origin === 'page') return address & ~0xfffn;
  return origin === 'base' ? image.placement.base : 0n;
}

function wideWord(first: number, second: number, { image }: Site): bigint {
  const [high, low] = image.layout.littleEndian ? [second, first] : [first, second];
  return (BigInt(high) << 32n) | BigInt(low);
}

function addendOf(site: Site, field: Field | typeof INT64): bigint {
  if (site.fixup.addend !== undefined) return site.fixup.addend;
  const { bias } = site.fixup;
  if (field === INT64)
    return BigInt.asIntN(64, wideWord(site.before(0), site.before(4), site) + (bias ?? 0n));
  const inPlace = BigInt((field.addend ?? field.value)(site.before(0, field.size, field.order)));
  return bias === undefined ? inPlace : BigInt.asIntN(32, inPlace + bias);
}

function takeField(site: Site, field: Field | typeof INT64): Known {
  if (field === INT64) {
    site.accept(0, 8);
    return exactly(wideWord(site.after(0), site.after(4), site));
  }
  const { size, order = 'native', mask, upper, modulus } = field;
  site.acceptBits(0, size, order, mask);
  const from = BigInt(field.value(site.after(0, size, order)) - (upper?.bias ?? 0));
  return {
    from,
    span: BigInt(upper?.span ?? 1),
    modulus: modulus === undefined ? undefined : BigInt(modulus),
  };
}

/** A field that holds the symbol plus the addend, less the origin. */
export function read(site: Site, field: Field | typeof INT64, origin: Origin): Reading {
  const known = shifted(takeField(site, field), originOf(site, origin));
  return { use: 'address', known, addend: addendOf(site, field), fromTable: origin === 'table' };
}

export function address(field: Field | typeof INT64, origin: Origin): (site: Site) => Reading {
  return (site) => read(site, field, origin);
}

/** The CPU adds `bias` to the place, for which the addend makes up. */
export function asBranch(reading: Reading, bias = 0n): Reading {
  return { ...reading, use: 'branch', known: shifted(reading.known, bias), addend: reading.addend + bias };
}

export function branch(field: Field): (site: Site) => Reading {
  return (site) => asBranch(read(site, field, 'place'));
}

/** The field leads to the symbol's slot, and the addend is added to the slot's address. */
export function slot(field: Field | typeof INT64, origin: Origin): (site: Site) => Reading {
  return (site) => {
    const reading = read(site, field, origin);
    return { ...reading, use: 'slot', known: shifted(reading.known, -reading.addend), addend: 0n };
  };
}

/** The field leads to the table, whatever the relocation's symbol. */
export function table(field: Field | typeof INT64, origin: Origin): Rule {
  return (site) => ({ ...read(site, field, origin), symbol: TABLE });
}

/** A whole address, which the loader may be the one to fill in. So it is its own slot. */
export function pointer(site: Site): Reading {
  const { addend } = read(site, site.image.layout.wordSize === 8 ? INT64 : INT32, 'zero');
  return { use: 'slot', known: exactly(site.address), addend };
}
