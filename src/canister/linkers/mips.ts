import { exactly, shifted } from '../known.js';
import type { Site } from '../site.js';
import {
  address,
  asBranch,
  HIGH_ADJUSTED,
  INT16,
  INT32,
  INT64,
  LOW16,
  pointer,
  read,
  slot,
  TABLE,
  type Field,
  type Linker,
  type Outcome,
  type Reading,
  type Rule,
} from './rules.js';

/** The o32 and n64 ABIs. The table's address is the global pointer. */

const R_MIPS_LO16 = 6;
const R_MIPS_GPREL16 = 7;
const R_MIPS_GPREL32 = 12;
const R_MIPS_64 = 18;
const R_MIPS_HI16 = 5;
const R_MIPS_SUB = 24;
const chained = (...types: number[]): number => types.reduce((all, type, at) => all | (type << (8 * at)), 0);

/** An assembler puts each upper part just before its lower one, or before others that share that. */
const MAX_SHARED_UPPERS = 64;
const REGION_MASK = 0x0fffffffn;
/** `jalr t9` may become `bal`, and either form of `jr t9` may become `b`. */
const DIRECT_FORMS: Readonly<Record<number, number>> = {
  0x0320f809: 0x0411,
  0x03200008: 0x1000,
  0x03200009: 0x1000,
};

const inWord = (field: Field): Field => ({ ...field, size: 4 });
const IMMEDIATE = inWord(INT16);
const UPPER = inWord(HIGH_ADJUSTED);
const LOWER = inWord(LOW16);
const OFFSET: Field = { ...IMMEDIATE, value: (word) => INT16.value(word) * 4 };
const INDEX: Field = { size: 4, mask: 0x03ffffff, value: (word) => (word & 0x03ffffff) * 4 };

/** In o32, the addend of an upper part is completed by the next lower part for the symbol. */
function pairedAddend(site: Site): bigint | undefined {
  if (site.fixup.addend !== undefined) return site.fixup.addend;
  for (let step = 1; step <= MAX_SHARED_UPPERS; step++) {
    const next = site.neighbour(step);
    if (next?.fixup.type === R_MIPS_LO16 && next.symbol === site.symbol) {
      return BigInt(UPPER.value(site.before(0)) + INT16.value(next.before(0)));
    }
  }
  return undefined;
}

/** `_gp_disp` is the distance from the upper instruction of the pair to the global pointer. */
const originOf = ({ symbol }: Site): 'place' | 'zero' => (symbol.name === '_gp_disp' ? 'place' : 'zero');

function upper(site: Site): Outcome {
  const addend = pairedAddend(site);
  return addend === undefined ? 'unknown' : { ...read(site, UPPER, originOf(site)), addend };
}

function lower(site: Site): Reading {
  const reading = read(site, LOWER, originOf(site));
  return originOf(site) === 'place' ? { ...reading, addend: reading.addend + 4n } : reading;
}

function pageSlot(site: Site): Outcome {
  const addend = pairedAddend(site);
  return addend === undefined ? 'unknown' : { ...read(site, IMMEDIATE, 'table'), use: 'page-slot', addend };
}

const wholeSlot = (site: Site): Reading => ({ ...read(site, IMMEDIATE, 'table'), use: 'slot' });

/** The addends of local symbols count from the global pointer that `ld -r` has chosen. */
function assumedPointer({ symbol, overlay }: Site): bigint {
  return symbol.binding === 'local' ? (overlay.part.section.globalPointer ?? 0n) : 0n;
}

function fromPointer(field: Field | typeof INT64): Rule {
  return (site) => {
    const reading = read(site, field, 'table');
    return { ...reading, addend: reading.addend + assumedPointer(site) };
  };
}

/** In n64, a function finds the global pointer by its distance from the function's own symbol. */
function distanceToPointer(field: Field): Rule {
  return (site) => {
    const { canister, part, base } = site.overlay;
    const { known, addend } = read(site, field, 'zero');
    const spot = canister.locate(site.symbol, Number(addend + assumedPointer(site)));
    if (spot?.part !== part) return 'unknown';
    return { use: 'address', known: shifted(known, base + BigInt(spot.offset)), addend: 0n, symbol: TABLE };
  };
}

function jump(site: Site): Reading {
  const reading = read(site, INDEX, 'zero');
  return { ...reading, use: 'branch', known: shifted(reading.known, (site.address + 4n) & ~REGION_MASK) };
}

function jumpThroughRegister(site: Site): Outcome {
  if (site.after(0) >>> 16 !== DIRECT_FORMS[site.before(0)]) return 'nothing';
  site.accept(0, 4);
  const known = exactly(site.address + BigInt(4 + OFFSET.value(site.after(0))));
  return { use: 'branch', known, addend: site.fixup.addend ?? 0n };
}

export const ELF_MIPS: Linker = {
  padding: [],
  rules: {
    2: (site) => (site.image.layout.wordSize === 4 ? pointer(site) : 'unknown'), // R_MIPS_32
    4: jump, // R_MIPS_26
    [R_MIPS_HI16]: upper,
    [R_MIPS_LO16]: lower,
    [R_MIPS_GPREL16]: fromPointer(IMMEDIATE),
    9: (site) => (site.symbol.binding === 'local' ? pageSlot(site) : wholeSlot(site)), // R_MIPS_GOT16
    10: (site) => asBranch(read(site, OFFSET, 'place'), 4n), // R_MIPS_PC16
    11: wholeSlot, // R_MIPS_CALL16
    [R_MIPS_GPREL32]: fromPointer(INT32),
    [R_MIPS_64]: pointer,
    19: wholeSlot, // R_MIPS_GOT_DISP
    20: pageSlot, // R_MIPS_GOT_PAGE
    21: address(LOWER, 'zero'), // R_MIPS_GOT_OFST
    22: slot(UPPER, 'table'), // R_MIPS_GOT_HI16
    23: slot(LOWER, 'table'), // R_MIPS_GOT_LO16
    30: slot(UPPER, 'table'), // R_MIPS_CALL_HI16
    31: slot(LOWER, 'table'), // R_MIPS_CALL_LO16
    37: jumpThroughRegister, // R_MIPS_JALR
    248: address(INT32, 'place'), // R_MIPS_PC32
    [chained(R_MIPS_GPREL32, R_MIPS_64)]: fromPointer(INT64),
    [chained(R_MIPS_GPREL16, R_MIPS_SUB, R_MIPS_HI16)]: distanceToPointer(UPPER),
    [chained(R_MIPS_GPREL16, R_MIPS_SUB, R_MIPS_LO16)]: distanceToPointer(LOWER),
  },
};
