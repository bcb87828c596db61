import { bits, signedBits } from '../../arch/values.js';
import { exactly } from '../known.js';
import type { Site } from '../site.js';
import {
  address,
  branch,
  INT32,
  INT64,
  pointer,
  read,
  slot,
  UINT32,
  type Field,
  type Linker,
  type Outcome,
} from './rules.js';

/** The SPARC ABIs, with the loads from the GOT and the tail calls that a linker may rewrite. */

const NOP = 0x01000000;
const O7 = 15;
const OP3_RESTORE = 0x3d;
/** `ba` and `ba,pt %icc` or `%xcc`, each with the width of its distance. */
const BRANCHES = [
  { word: 0x10800000, width: 22 },
  { word: 0x10480000, width: 19 },
  { word: 0x10680000, width: 19 },
];
const ADD = 0x80000000;
/** The destination and the two sources. */
const REGISTERS_MASK = 0x3e07c01f;
/** `or %g0,%g0,%g0`. */
const OR = 0x80100000;
const R_SPARC_GOTDATA_OP_LOX10 = 83;
const R_SPARC_GOTDATA_OP = 84;

const low = (width: number): number => 2 ** width - 1;
const displacement = (width: number): Field => ({
  size: 4,
  mask: low(width),
  value: (word) => signedBits(word, width - 1) * 4,
});

/** `width` bits of an address, from bit `shift` on. Without `isTop`, there are more above them. */
function slice(width: number, shift: number, isTop = false): Field {
  return {
    size: 4,
    mask: low(width),
    value: (word) => (word & low(width)) * 2 ** shift,
    ...(shift > 0 && { upper: { span: 2 ** shift, bias: 0 } }),
    ...(!isTop && { modulus: 2 ** (width + shift) }),
  };
}

const HI22 = slice(22, 10, true);
const LO10 = slice(10, 0);
const SIMM13: Field = { size: 4, mask: low(13), value: (word) => signedBits(word, 12) };
/** For a negative offset, `sethi` holds the complement, which the `xor` with a negative lower part undoes. */
const HIX22: Field = { ...HI22, value: (word) => ~(word & low(22)) * 1024 };

/** A call whose delay slot discards the return address, by `restore` or by writing %o7, may become a branch. */
function discardsReturnAddress(delay: number): boolean {
  const op3 = bits(delay, 24, 19);
  const discards =
    delay >>> 30 === 2 && (op3 === OP3_RESTORE || ((op3 & 0x28) === 0 && bits(delay, 29, 25) === O7));
  return discards && bits(delay, 18, 14) !== O7 && (bits(delay, 13) === 1 || bits(delay, 4, 0) !== O7);
}

function call(site: Site): Outcome {
  const word = site.after(0);
  const form = BRANCHES.find((each) => word >>> each.width === each.word >>> each.width);
  if (!form || !discardsReturnAddress(site.before(4))) return branch(displacement(30))(site);
  site.accept(0, 4);
  // With no call, %o7 need not be put back from where the instruction before has saved it.
  const saved = bits(site.before(-4), 29, 25);
  const isSaved = site.before(-4) === (OR | (saved << 25) | O7) >>> 0;
  if (isSaved && site.before(4) === (OR | (O7 << 25) | saved) >>> 0 && site.after(4) === NOP)
    site.accept(4, 4);
  const known = exactly(site.address + BigInt(displacement(form.width).value(word)));
  return { use: 'branch', known, addend: site.fixup.addend ?? 0n };
}

const isRelaxed = (site: Site): boolean =>
  site.fixup.type === R_SPARC_GOTDATA_OP && site.after(0) === (ADD | (site.before(0) & REGISTERS_MASK)) >>> 0;
const isNegative = (site: Site): boolean =>
  site.fixup.type === R_SPARC_GOTDATA_OP_LOX10 && bits(site.after(0), 12, 10) === 7;

/** The load may become an addition, and then the offset is the symbol's own. All uses must agree on that. */
function gotData(site: Site, field: Field): Outcome {
  return site.anyAlike(isRelaxed) ? read(site, field, 'table') : slot(field, 'table')(site);
}

function gotDataLower(site: Site): Outcome {
  if (isNegative(site)) site.acceptBits(0, 4, 'native', low(13));
  else if (site.anyAlike(isNegative)) return 'foreign';
  return gotData(site, LO10);
}

function gotDataLoad(site: Site): Outcome {
  if (isRelaxed(site)) site.accept(0, 4);
  else if (site.anyAlike(isRelaxed)) return 'foreign';
  return 'nothing';
}

function lowerWithOffset(site: Site): Outcome {
  const value = (word: number): number => SIMM13.value(word) - (site.fixup.secondAddend ?? 0);
  const lower = value(site.after(0));
  return lower >= 0 && lower <= LO10.mask
    ? read(site, { ...LO10, mask: SIMM13.mask, value }, 'zero')
    : 'foreign';
}

const word32 = (site: Site): Outcome =>
  site.image.layout.wordSize === 4 ? pointer(site) : read(site, UINT32, 'zero');

export const ELF_SPARC: Linker = {
  padding: ['01000000'],
  rules: {
    3: word32, // R_SPARC_32
    6: address(INT32, 'place'), // R_SPARC_DISP32
    7: call, // R_SPARC_WDISP30
    8: branch(displacement(22)), // R_SPARC_WDISP22
    9: address(HI22, 'zero'), // R_SPARC_HI22
    12: address(LO10, 'zero'), // R_SPARC_LO10
    13: slot(LO10, 'table'), // R_SPARC_GOT10
    14: slot(SIMM13, 'table'), // R_SPARC_GOT13
    15: slot(HI22, 'table'), // R_SPARC_GOT22
    16: address(LO10, 'place'), // R_SPARC_PC10
    17: address(HI22, 'place'), // R_SPARC_PC22
    18: call, // R_SPARC_WPLT30
    23: word32, // R_SPARC_UA32
    32: pointer, // R_SPARC_64
    33: lowerWithOffset, // R_SPARC_OLO10
    41: branch(displacement(19)), // R_SPARC_WDISP19
    46: address(INT64, 'place'), // R_SPARC_DISP64
    50: address(slice(22, 22, true), 'zero'), // R_SPARC_H44
    51: address(slice(10, 12), 'zero'), // R_SPARC_M44
    52: address(slice(12, 0), 'zero'), // R_SPARC_L44
    54: pointer, // R_SPARC_UA64
    82: (site) => gotData(site, site.anyAlike(isNegative) ? HIX22 : HI22), // R_SPARC_GOTDATA_OP_HIX22
    [R_SPARC_GOTDATA_OP_LOX10]: gotDataLower,
    [R_SPARC_GOTDATA_OP]: gotDataLoad,
  },
};
