import { Addresses, shifted } from '../known.js';
import type { Site } from '../site.js';
import { ARM, ARM_PADDING, armCall, THUMB, thumbCall } from './arm.js';
import {
  asBranch,
  INT32,
  INT64,
  pointer,
  read,
  slot,
  type Field,
  type Linker,
  type Outcome,
  type Reading,
  type Rule,
} from './rules.js';
import { isBranchField, relativeGotLoad, X86_PADDING } from './x86.js';

/** The relocations of <mach-o/reloc.h> and its siblings for x86-64 and ARM. */

/** One symbol less another. That one must lie in this part or in the first one's, or its address is not known yet. */
function difference(site: Site, reading: Reading): Outcome {
  const { canister, part, base } = site.overlay;
  const minus = site.fixup.minus && canister.locate(canister.resolve(site.fixup.minus));
  if (minus?.part === part) return { ...reading, known: shifted(reading.known, base + BigInt(minus.offset)) };
  const target = canister.locate(site.symbol, Number(reading.addend));
  if (!minus || target?.part !== minus.part) return 'unknown';
  const addresses = new Addresses(site.image.layout.wordSize);
  return addresses.admits(reading.known, BigInt(target.offset - minus.offset)) ? 'nothing' : 'foreign';
}

/** The type that is 0 on every CPU, and the differences of 32-bit ones. */
export function plain(site: Site): Outcome {
  const { size, minus, pcRelative } = site.fixup;
  if (size !== 4 && size !== 8) return 'unknown';
  if (minus) return difference(site, read(site, size === 8 ? INT64 : INT32, 'zero'));
  if (pcRelative) return isBranchField(site) ? asBranch(read(site, INT32, 'place'), 4n) : 'unknown';
  return size === site.image.layout.wordSize ? pointer(site) : 'unknown';
}

/** The distance counts from the instruction's end, which is `further` bytes past the field's. */
function signed(further: number): Rule {
  return (site) => ({ ...asBranch(read(site, INT32, 'place'), BigInt(4 + further)), use: 'address' });
}

/** Gives a rule the addend that ELF would have, which makes up for the 4 bytes of the field. */
function relative(rule: Rule): Rule {
  return (site) => {
    if (site.fixup.size !== 4) return 'unknown';
    // Against a section, the field holds the real distance, which already does.
    return rule(
      site.symbol.kind === 'section' ? site : site.withAddend(BigInt(INT32.value(site.before(0)) - 4)),
    );
  };
}

/** The length's bits tell `movt` from `movw`, and Thumb from ARM. */
function half(site: Site): Outcome {
  const form = Math.log2(site.fixup.size ?? 1);
  const field: Field = (form & 2 ? THUMB : ARM)[form & 1 ? 'movt' : 'movw'];
  const reading = read(site, { ...field, addend: field.value }, 'zero');
  return site.fixup.minus ? difference(site, reading) : reading;
}

export const MACHO_X86_64: Linker = {
  padding: X86_PADDING,
  rules: {
    0: plain, // X86_64_RELOC_UNSIGNED
    1: relative(signed(0)), // X86_64_RELOC_SIGNED
    2: relative((site) => asBranch(read(site, INT32, 'place'), 4n)), // X86_64_RELOC_BRANCH
    3: relative(relativeGotLoad), // X86_64_RELOC_GOT_LOAD
    4: relative(slot(INT32, 'place')), // X86_64_RELOC_GOT
    6: relative(signed(1)), // X86_64_RELOC_SIGNED_1
    7: relative(signed(2)), // X86_64_RELOC_SIGNED_2
    8: relative(signed(4)), // X86_64_RELOC_SIGNED_4
  },
};

export const MACHO_I386: Linker = {
  padding: X86_PADDING,
  rules: {
    0: plain, // GENERIC_RELOC_VANILLA
    2: plain, // GENERIC_RELOC_SECTDIFF
    4: plain, // GENERIC_RELOC_LOCAL_SECTDIFF
  },
};

export const MACHO_ARM: Linker = {
  padding: ARM_PADDING,
  rules: {
    0: plain, // ARM_RELOC_VANILLA
    2: plain, // ARM_RELOC_SECTDIFF
    3: plain, // ARM_RELOC_LOCAL_SECTDIFF
    5: armCall, // ARM_RELOC_BR24
    6: thumbCall, // ARM_THUMB_RELOC_BR22
    8: half, // ARM_RELOC_HALF
    9: half, // ARM_RELOC_HALF_SECTDIFF
  },
};
