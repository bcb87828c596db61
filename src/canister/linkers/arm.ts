import { bits, signedBits } from '../../arch/values.js';
import { readMemory } from '../../image/memory.js';
import { Fields } from '../../io/reader.js';
import { exactly } from '../known.js';
import { setWord, wordOf, type Overlay, type Site } from '../site.js';
import {
  address,
  INT32,
  pointer,
  slot,
  table,
  type Field,
  type Linker,
  type Outcome,
  type Reading,
} from './rules.js';

/** ELF for the Arm Architecture. An address has bit 0 set where it is that of Thumb code. */

export const ARM_PADDING = ['00f020e3', '0000a0e1', '00bf', 'c046', 'd4'];

const ALWAYS = 0xe;
const UNCONDITIONAL = 0xf;
const PAGE_SIZE = 0x1000;

/** A branch, whichever of the two instruction sets it is in. */
interface Branch {
  readonly isCall: boolean;
  readonly condition: number;
  /** As the instruction holds it. */
  readonly offset: number;
  readonly target: bigint;
}

function armBranch(word: number, at: bigint): Branch | undefined {
  if (bits(word, 27, 25) !== 5) return undefined;
  const isExchange = bits(word, 31, 28) === UNCONDITIONAL;
  const offset = signedBits(word, 23) * 4 + (isExchange ? bits(word, 24) * 2 : 0);
  return {
    isCall: isExchange || bits(word, 24) === 1,
    condition: isExchange ? ALWAYS : bits(word, 31, 28),
    offset,
    target: at + BigInt(8 + offset + Number(isExchange)),
  };
}

function thumbBranch(word: number, at: bigint): Branch | undefined {
  if ((word & 0xf8008000) >>> 0 !== 0xf0008000) return undefined;
  const [isCall, staysThumb] = [bits(word, 14) === 1, bits(word, 12) === 1];
  const [sign, j1, j2, low] = [bits(word, 26), bits(word, 13), bits(word, 11), bits(word, 10, 0) << 1];
  if (!isCall && !staysThumb) {
    const offset = (-sign << 20) | (j2 << 19) | (j1 << 18) | (bits(word, 21, 16) << 12) | low;
    const condition = bits(word, 25, 22);
    return condition < ALWAYS ? { isCall, condition, offset, target: at + BigInt(5 + offset) } : undefined;
  }
  if (!staysThumb && word & 1) return undefined;
  const offset =
    (-sign << 24) | ((1 ^ j1 ^ sign) << 23) | ((1 ^ j2 ^ sign) << 22) | (bits(word, 25, 16) << 12) | low;
  const target = (staysThumb ? at + 5n : (at + 4n) & ~3n) + BigInt(offset);
  return { isCall, condition: ALWAYS, offset, target };
}

/** A linker turns `bl` into `blx` and back, as the target needs, and changes nothing else. */
function branchAt(site: Site, isThumb: boolean): Outcome {
  const [decode, order] = isThumb ? [thumbBranch, 'halves' as const] : [armBranch, 'native' as const];
  const inObject = site.before(0, 4, order);
  // Apple's `ld -r` leaves the unused low bit set in a `blx` to an undefined symbol.
  const hasSpareBit = isThumb && site.fixup.bias !== undefined && bits(inObject, 15, 12) === 0xe;
  const [before, after] = [hasSpareBit ? inObject & ~1 : inObject, site.after(0, 4, order)].map((word) =>
    decode(word, site.address),
  );
  if (!before) return 'unknown';
  if (after?.isCall !== before.isCall || after.condition !== before.condition) return 'foreign';
  site.accept(0, 4);
  const { section, kind } = site.symbol;
  // Only a function's symbol tells its instruction set. For a label, the instruction does.
  const thumbBit = section && kind !== 'function' ? before.target & 1n : 0n;
  const { addend: explicit, bias } = site.fixup;
  const distance = (explicit ?? BigInt(before.offset) + (bias ?? 0n)) + (isThumb ? 4n : 8n);
  // In Mach-O, a `blx` in place counts from its own address, rounded down.
  const addend =
    (bias !== undefined && isThumb && !(before.target & 1n) ? distance & ~3n : distance) + thumbBit;
  return { use: 'branch', known: exactly(after.target), addend };
}

export const thumbCall = (site: Site): Outcome => branchAt(site, true);
export const armCall = (site: Site): Outcome => branchAt(site, false);

function shortThumbBranch(width: number): (site: Site) => Reading {
  return (site) => {
    site.acceptBits(0, 2, 'native', (1 << width) - 1);
    const [before, after] = [site.before(0, 2), site.after(0, 2)].map(
      (word) => signedBits(word, width - 1) * 2,
    );
    const addend = (site.fixup.addend ?? BigInt(before ?? 0)) + (site.symbol.thumb ? 4n : 5n);
    return { use: 'branch', known: exactly(site.address + BigInt((after ?? 0) + 5)), addend };
  };
}

function halves(form: Pick<Field, 'mask' | 'order'>, imm16: Field['value']): { movw: Field; movt: Field } {
  const common = { size: 4, ...form, addend: (word: number) => signedBits(imm16(word), 15) };
  return {
    movw: { ...common, value: imm16, modulus: 0x10000 },
    movt: { ...common, value: (word) => imm16(word) * 0x10000, upper: { span: 0x10000, bias: 0 } },
  };
}

export const ARM = halves({ mask: 0x000f0fff }, (word) => (bits(word, 19, 16) << 12) | bits(word, 11, 0));
export const THUMB = halves(
  { mask: 0x040f70ff, order: 'halves' },
  (word) =>
    (bits(word, 19, 16) << 12) | (bits(word, 26) << 11) | (bits(word, 14, 12) << 8) | bits(word, 7, 0),
);
const PREL31: Field = { size: 4, mask: 0x7fffffff, value: (word) => signedBits(word, 30) };

/** For ARMv4, `bx rN` may become `mov pc, rN`. */
function branchExchange(site: Site): Outcome {
  if (site.after(0) === ((site.before(0) & 0xf000000f) | 0x01a0f000) >>> 0) site.accept(0, 4);
  return 'nothing';
}

/** Where a veneer for the Cortex-A8 erratum sends `before`, which was at `at`, when it is taken. */
function throughVeneer({ image }: Overlay, before: Branch, after: Branch, at: bigint): bigint | undefined {
  const start = after.target & ~1n;
  const bytes = readMemory(image, start, before.condition === ALWAYS ? 4 : 10);
  if (!bytes || after.isCall !== before.isCall) return undefined;
  const veneer = new Fields(bytes, image.layout, 'a veneer');
  const jumpAt = (offset: number): bigint | undefined => {
    const jump =
      after.target & 1n
        ? thumbBranch(wordOf(veneer, offset, 4, 'halves'), start + BigInt(offset))
        : armBranch(wordOf(veneer, offset, 4, 'native'), start);
    return jump?.isCall === false && jump.condition === ALWAYS ? jump.target : undefined;
  };
  if (after.condition === before.condition) return jumpAt(0);
  // The veneer makes the test: it skips its jump back, or takes it.
  const isTest = after.condition === ALWAYS && veneer.u16(0) === (0xd001 | (before.condition << 8));
  return isTest && jumpAt(2) === at + 5n ? jumpAt(6) : undefined;
}

/** A Thumb branch that straddles two pages may be sent through a veneer, though it has no relocation. */
function undoErratumVeneers(overlay: Overlay): void {
  const { base, original, linked, restored, part } = overlay;
  const relocated = new Set(part.fixups.map(({ offset }) => offset - part.start));
  for (let at = PAGE_SIZE - 2 - Number(base % BigInt(PAGE_SIZE)); at + 4 <= linked.length; at += PAGE_SIZE) {
    const [word, place] = [wordOf(original, at, 4, 'halves'), base + BigInt(at)];
    const [before, after] = [thumbBranch(word, place), thumbBranch(wordOf(linked, at, 4, 'halves'), place)];
    if (!before || !after || relocated.has(at)) continue;
    if (throughVeneer(overlay, before, after, place) === before.target)
      setWord(restored, at, 4, 'halves', word);
  }
}

export const ELF_ARM: Linker = {
  padding: ARM_PADDING,
  undoPatches: undoErratumVeneers,
  rules: {
    1: armCall, // R_ARM_PC24
    2: pointer, // R_ARM_ABS32
    3: address(INT32, 'place'), // R_ARM_REL32
    10: thumbCall, // R_ARM_THM_CALL
    24: address(INT32, 'table'), // R_ARM_GOTOFF32
    25: table(INT32, 'place'), // R_ARM_BASE_PREL
    26: slot(INT32, 'table'), // R_ARM_GOT_BREL
    27: armCall, // R_ARM_PLT32
    28: armCall, // R_ARM_CALL
    29: armCall, // R_ARM_JUMP24
    30: thumbCall, // R_ARM_THM_JUMP24
    38: pointer, // R_ARM_TARGET1
    40: branchExchange, // R_ARM_V4BX
    42: address(PREL31, 'place'), // R_ARM_PREL31
    43: address(ARM.movw, 'zero'), // R_ARM_MOVW_ABS_NC
    44: address(ARM.movt, 'zero'), // R_ARM_MOVT_ABS
    45: address(ARM.movw, 'place'), // R_ARM_MOVW_PREL_NC
    46: address(ARM.movt, 'place'), // R_ARM_MOVT_PREL
    47: address(THUMB.movw, 'zero'), // R_ARM_THM_MOVW_ABS_NC
    48: address(THUMB.movt, 'zero'), // R_ARM_THM_MOVT_ABS
    49: address(THUMB.movw, 'place'), // R_ARM_THM_MOVW_PREL_NC
    50: address(THUMB.movt, 'place'), // R_ARM_THM_MOVT_PREL
    51: thumbCall, // R_ARM_THM_JUMP19
    96: slot(INT32, 'place'), // R_ARM_GOT_PREL
    102: shortThumbBranch(11), // R_ARM_THM_JUMP11
    103: shortThumbBranch(8), // R_ARM_THM_JUMP8
  },
};
