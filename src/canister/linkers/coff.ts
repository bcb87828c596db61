import { bits } from '../../arch/values.js';
import { exactly } from '../known.js';
import type { Site } from '../site.js';
import { AARCH64_PADDING, accessScale, ADR, ADRP, IMM14, IMM19, IMM26, low12 } from './aarch64.js';
import { ARM_PADDING, THUMB, thumbCall } from './arm.js';
import {
  address,
  asBranch,
  branch,
  INT32,
  pointer,
  read,
  UINT32,
  type Linker,
  type Outcome,
  type Reading,
  type Rule,
} from './rules.js';
import { isBranchField, X86_PADDING } from './x86.js';

/** The PE and COFF specification. Addends lie in place, and a linker rewrites no instruction. */

/** The distance counts from the field's end, and `further` bytes more. */
function relative(further = 0): Rule {
  return (site) => {
    const { addend, ...rest } = read(site, INT32, 'place');
    const reading = { ...rest, addend: addend - BigInt(4 + further) };
    return further === 0 && isBranchField(site) ? asBranch(reading, 4n) : reading;
  };
}

const fromBase = address(INT32, 'base');

/** A `movw` and the `movt` after it. */
function movePair(site: Site): Reading {
  const valueIn = (word: (at: number) => number): number =>
    THUMB.movw.value(word(0)) + THUMB.movt.value(word(4));
  for (const at of [0, 4]) site.acceptBits(at, 4, 'halves', THUMB.movw.mask);
  const known = exactly(BigInt(valueIn((at) => site.after(at, 4, 'halves'))));
  return { use: 'address', known, addend: BigInt(valueIn((at) => site.before(at, 4, 'halves')) | 0) };
}

/** Whatever the instruction holds, it has no addend. */
function thumbJump(site: Site): Outcome {
  const outcome = thumbCall(site);
  return typeof outcome === 'string' ? outcome : { ...outcome, addend: 0n };
}

/** The addend is as long as the field is, so its bits above the page do not matter. */
function pageOffset(site: Site): Reading {
  const word = site.before(0, 4, 'little');
  const scale = accessScale(word);
  return { ...read(site, low12(scale), 'zero'), addend: BigInt(bits(word, 21, 10) << scale) };
}

export const COFF_I386: Linker = {
  padding: X86_PADDING,
  rules: {
    0x06: pointer, // IMAGE_REL_I386_DIR32
    0x07: fromBase, // IMAGE_REL_I386_DIR32NB
    0x14: relative(), // IMAGE_REL_I386_REL32
  },
};

export const COFF_AMD64: Linker = {
  padding: X86_PADDING,
  rules: {
    0x01: pointer, // IMAGE_REL_AMD64_ADDR64
    0x02: address(UINT32, 'zero'), // IMAGE_REL_AMD64_ADDR32
    0x03: fromBase, // IMAGE_REL_AMD64_ADDR32NB
    0x04: relative(), // IMAGE_REL_AMD64_REL32
    0x05: relative(1), // IMAGE_REL_AMD64_REL32_1
    0x06: relative(2),
    0x07: relative(3),
    0x08: relative(4),
    0x09: relative(5),
  },
};

export const COFF_ARM: Linker = {
  padding: [...ARM_PADDING, 'cc'],
  rules: {
    0x01: pointer, // IMAGE_REL_ARM_ADDR32
    0x02: fromBase, // IMAGE_REL_ARM_ADDR32NB
    0x0a: relative(), // IMAGE_REL_ARM_REL32
    0x11: movePair, // IMAGE_REL_THUMB_MOV32
    0x12: thumbJump, // IMAGE_REL_THUMB_BRANCH20
    0x14: thumbJump, // IMAGE_REL_THUMB_BRANCH24
    0x15: thumbJump, // IMAGE_REL_THUMB_BLX23
  },
};

export const COFF_ARM64: Linker = {
  padding: [...AARCH64_PADDING, 'cc'],
  rules: {
    0x01: address(UINT32, 'zero'), // IMAGE_REL_ARM64_ADDR32
    0x02: fromBase, // IMAGE_REL_ARM64_ADDR32NB
    0x03: branch(IMM26), // IMAGE_REL_ARM64_BRANCH26
    0x04: address(ADRP, 'page'), // IMAGE_REL_ARM64_PAGEBASE_REL21
    0x05: address(ADR, 'place'), // IMAGE_REL_ARM64_REL21
    0x06: pageOffset, // IMAGE_REL_ARM64_PAGEOFFSET_12A
    0x07: pageOffset, // IMAGE_REL_ARM64_PAGEOFFSET_12L
    0x0e: pointer, // IMAGE_REL_ARM64_ADDR64
    0x0f: branch(IMM19), // IMAGE_REL_ARM64_BRANCH19
    0x10: branch(IMM14), // IMAGE_REL_ARM64_BRANCH14
    0x11: relative(), // IMAGE_REL_ARM64_REL32
  },
};
