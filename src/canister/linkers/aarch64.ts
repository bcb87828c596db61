import { bits, signedBits } from '../../arch/values.js';
import { readMemory } from '../../image/memory.js';
import { exactly } from '../known.js';
import { setWord, wordOf, type Overlay, type Site } from '../site.js';
import {
  address,
  branch,
  INT32,
  INT64,
  pointer,
  read,
  UINT32,
  type Field,
  type Linker,
  type Outcome,
  type Reading,
  type Rule,
} from './rules.js';

/** ELF for the Arm 64-bit Architecture, with its section on relocation optimisation, and the Cortex-A53 fixes. */

const PAGE = 0x1000;
export const NOP = 0xd503201f;
export const AARCH64_PADDING = ['1f2003d5', 'd4'];

export const isAdr = (word: number): boolean => (word & 0x9f000000) >>> 0 === 0x10000000;
export const isAdd = (word: number): boolean => (word & 0xffc00000) >>> 0 === 0x91000000;
export const isAccess = (word: number): boolean => (word & 0x3b000000) === 0x39000000;
export const isAdrp = (word: number): boolean => (word & 0x9f000000) >>> 0 === 0x90000000;
const isJump = (word: number): boolean => word >>> 26 === 0x05;
const destination = (word: number): number => word & 31;
export const adrOffset = (word: number): number => signedBits(word, 23, 5) * 4 + bits(word, 30, 29);

function instruction(mask: number, value: Field['value'], more?: Partial<Field>): Field {
  return { size: 4, order: 'little', mask, value, ...more };
}

export const IMM26 = instruction(0x03ffffff, (word) => signedBits(word, 25) * 4);
export const IMM19 = instruction(0x00ffffe0, (word) => signedBits(word, 23, 5) * 4);
export const IMM14 = instruction(0x0007ffe0, (word) => signedBits(word, 18, 5) * 4);
export const ADR = instruction(0x60ffffe0, adrOffset);
export const ADRP = instruction(0x60ffffe0, (word) => adrOffset(word) * PAGE, {
  upper: { span: PAGE, bias: 0 },
  addend: adrOffset,
});

/** The offset in a page, for an access of 2 ** `scale` bytes. */
export function low12(scale: number): Field {
  return instruction((0xfff >> scale) << 10, (word) => bits(word, 21 - scale, 10) << scale, {
    modulus: PAGE,
  });
}

/** The `scale` of an `add`, or of a load or store with an offset. */
export function accessScale(word: number): number {
  if (!isAccess(word)) return 0;
  return (word & 0x04800000) === 0x04800000 ? 4 : word >>> 30;
}

const code = (site: Site, at: number): number => site.after(at, 4, 'little');
const original = (site: Site, at: number): number => site.before(at, 4, 'little');

/** The second of two adjacent instructions that work on one register and one symbol, given the first. */
function partnerOf(first: Site | undefined): Site | undefined {
  const second = first?.neighbour(1);
  if (!first || second?.offset !== first.offset + 4) return undefined;
  const register = destination(original(first, 0));
  const word = original(second, 0);
  const isPair =
    isAdrp(original(first, 0)) &&
    second.symbol === first.symbol &&
    second.fixup.addend === first.fixup.addend &&
    destination(word) === register &&
    bits(word, 9, 5) === register;
  return isPair ? second : undefined;
}

/** Whether a pair was rewritten to form the address itself: as `nop; adr`, or an `ldr` as `add`. */
function relaxationOf(first: Site | undefined): 'adr' | 'add' | undefined {
  if (!first || !partnerOf(first)) return undefined;
  const [before, after] = [original(first, 4), code(first, 4)];
  if (destination(after) !== destination(before)) return undefined;
  const isLoad = (before & 0xffc00000) >>> 0 === 0xf9400000;
  if (code(first, 0) === NOP && isAdr(after) && (isLoad || isAdd(before))) return 'adr';
  return isLoad && isAdd(after) && bits(after, 9, 5) === destination(after) ? 'add' : undefined;
}

/** Against erratum 843419, an `adrp` may become an `adr` that gives the same page. */
function page(site: Site): Reading | 'foreign' {
  const word = code(site, 0);
  if (!isAdr(word)) return read(site, ADRP, 'page');
  const reading = read(site, ADR, 'place');
  if (reading.known.from % BigInt(PAGE) !== 0n) return 'foreign';
  site.acceptBits(0, 4, 'little', 1 << 31);
  return { ...reading, known: { ...reading.known, span: BigInt(PAGE) } };
}

function upperOfPair(use: 'address' | 'slot'): Rule {
  return (site) => {
    const relaxation = relaxationOf(site);
    if (relaxation === 'adr') {
      site.accept(0, 4);
      return 'nothing';
    }
    const reading = page(site);
    return reading === 'foreign' || relaxation ? reading : { ...reading, use };
  };
}

function lowerOfPair(use: 'address' | 'slot', scale: number): Rule {
  return (site): Outcome => {
    const relaxation = relaxationOf(site.neighbour(-1));
    if (!relaxation) return { ...read(site, low12(scale), 'zero'), use };
    site.accept(0, 4);
    if (relaxation === 'add') return read(site, low12(0), 'zero');
    const known = exactly(site.address + BigInt(adrOffset(code(site, 0))));
    return { use: 'address', known, addend: site.fixup.addend ?? 0n };
  };
}

/** What the Cortex-A53 fixes move away: a load or store with an offset, or a multiply-accumulate. */
function isMovable(word: number): boolean {
  return isAccess(word) || (word & 0xff000000) >>> 0 === 0x9b000000;
}

/** Puts back each instruction that was moved to a veneer, which runs it and jumps to the next one. */
function undoErratumVeneers({ image, base, original: object, linked, restored }: Overlay): void {
  for (let at = 0; at + 4 <= linked.length; at += 4) {
    const word = wordOf(linked, at, 4, 'little');
    if (!isJump(word) || !isMovable(wordOf(object, at, 4, 'little'))) continue;
    const distance = IMM26.value(word);
    const veneer = readMemory(image, base + BigInt(at + distance), 8);
    if (!veneer || !isJump(veneer.readUInt32LE(4)) || IMM26.value(veneer.readUInt32LE(4)) !== -distance)
      continue;
    for (const bytes of [linked, restored]) setWord(bytes, at, 4, 'little', veneer.readUInt32LE(0));
  }
}

/** The slot's offset from the page in which the table starts. */
function gotPageOffset(site: Site): Reading {
  const field = instruction(0x003ffc00, (word) => bits(word, 21, 10) * 8);
  return { ...read(site, field, 'table'), use: 'slot', fromTable: 'page' };
}

export const ELF_AARCH64: Linker = {
  padding: AARCH64_PADDING,
  undoPatches: undoErratumVeneers,
  rules: {
    257: pointer, // R_AARCH64_ABS64
    258: address(UINT32, 'zero'), // R_AARCH64_ABS32
    260: address(INT64, 'place'), // R_AARCH64_PREL64
    261: address(INT32, 'place'), // R_AARCH64_PREL32
    273: address(IMM19, 'place'), // R_AARCH64_LD_PREL_LO19
    274: address(ADR, 'place'), // R_AARCH64_ADR_PREL_LO21
    275: upperOfPair('address'), // R_AARCH64_ADR_PREL_PG_HI21
    276: upperOfPair('address'), // R_AARCH64_ADR_PREL_PG_HI21_NC
    277: lowerOfPair('address', 0), // R_AARCH64_ADD_ABS_LO12_NC
    278: address(low12(0), 'zero'), // R_AARCH64_LDST8_ABS_LO12_NC
    279: branch(IMM14), // R_AARCH64_TSTBR14
    280: branch(IMM19), // R_AARCH64_CONDBR19
    282: branch(IMM26), // R_AARCH64_JUMP26
    283: branch(IMM26), // R_AARCH64_CALL26
    284: address(low12(1), 'zero'), // R_AARCH64_LDST16_ABS_LO12_NC
    285: address(low12(2), 'zero'), // R_AARCH64_LDST32_ABS_LO12_NC
    286: address(low12(3), 'zero'), // R_AARCH64_LDST64_ABS_LO12_NC
    299: address(low12(4), 'zero'), // R_AARCH64_LDST128_ABS_LO12_NC
    309: (site) => ({ ...read(site, IMM19, 'place'), use: 'slot' }), // R_AARCH64_GOT_LD_PREL19
    311: upperOfPair('slot'), // R_AARCH64_ADR_GOT_PAGE
    312: lowerOfPair('slot', 3), // R_AARCH64_LD64_GOT_LO12_NC
    313: gotPageOffset, // R_AARCH64_LD64_GOTPAGE_LO15
  },
};
