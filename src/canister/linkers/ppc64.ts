import { bits } from '../../arch/values.js';
import type { Image } from '../../image/image.js';
import { readMemory } from '../../image/memory.js';
import { readPointer } from '../../image/pointers.js';
import { Fields } from '../../io/reader.js';
import { exactly } from '../known.js';
import type { Site } from '../site.js';
import { PPC_PADDING, REL14, REL24 } from './ppc.js';
import {
  address,
  branch,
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

/** The 64-bit PowerPC ELF ABIs, with the optimisations of TOC accesses that version 2 describes. */

const NOP = 0x60000000;
const OPCODES = { addic: 12, addi: 14, addis: 15, ld: 58 };
const TOC_REGISTER = 2;
const RA_MASK = 0x001f0000;
const OPCODE_MASK = 0xfc000000;
/** `ld r2,0(r1)` and `std r2,0(r1)`, and the offset that each ABI gives them. */
const [LOAD_TOC, STORE_TOC] = [0xe8410000, 0xf8410000];
const TOC_SAVE_SLOTS = { v1: 40, v2: 24 };
const STUB_HEAD_SIZE = 8;
/** `addis r2,r12,0` and `lis r2,0`. */
const TOC_SETUP = { relative: 0x3c4c, absolute: 0x3c40 };
const R_PPC64_ADDR64 = 38;
const R_PPC64_TOC16_HA = 50;
const R_PPC64_TOC16_LO_DS = 64;
/** A lower part may add a field's offset to an upper part's addend, as far as the variable's alignment allows. */
const ALIGNMENTS = [1n, 2n, 4n, 8n, 16n, 32n];

const DS: Field = { size: 2, mask: 0xfffc, value: (word) => INT16.value(word & 0xfffc) };

/** From a half word's place to its instruction. */
const startOf = ({ image }: Site): number => (image.layout.littleEndian ? 0 : -2);
const opcodeOf = (word: number): number => word >>> 26;

/** What the pointer at the target holds, for an entry of the TOC or a function descriptor. */
function pointerIn(site: Site, name: string): Required<Pick<Reading, 'symbol' | 'addend'>> | undefined {
  const { canister } = site.overlay;
  const spot =
    site.symbol.section?.name === name && canister.locate(site.symbol, Number(site.fixup.addend ?? 0n));
  const fixup = spot && spot.part.fixups.find(({ offset }) => offset === spot.part.start + spot.offset);
  if (!fixup || fixup.type !== R_PPC64_ADDR64) return undefined;
  return { symbol: canister.resolve(fixup.symbol), addend: fixup.addend ?? 0n };
}

/** Whether an instruction is among the first few at an address. */
function startsWith(image: Image, address: bigint, instruction: number): boolean {
  const bytes = readMemory(image, address, STUB_HEAD_SIZE);
  return bytes !== undefined && new Fields(bytes, image.layout, 'a stub').int32s().includes(instruction | 0);
}

/** After a call through a stub, the `nop` restores the TOC pointer. Any other call enters past its set-up. */
function call(site: Site): Outcome {
  const reading = branch(REL24)(site);
  const saveSlot = site.image.usesFunctionDescriptors ? TOC_SAVE_SLOTS.v1 : TOC_SAVE_SLOTS.v2;
  const restores = site.before(4) === NOP && site.after(4) === LOAD_TOC + saveSlot;
  if (restores && startsWith(site.image, reading.known.from, STORE_TOC + saveSlot)) site.accept(4, 4);
  const entry = restores ? 0 : (site.symbol.localEntry ?? 0);
  return { ...reading, addend: reading.addend + BigInt(entry), ...pointerIn(site, '.opd') };
}

/** A load from the TOC that now forms the address which the entry held. */
function isLoadRelaxed(site: Site): boolean {
  if (site.fixup.type !== R_PPC64_TOC16_LO_DS) return false;
  const [before, after] = [site.before(startOf(site)), site.after(startOf(site))];
  return opcodeOf(before) === OPCODES.ld && bits(before, 1, 0) === 0 && opcodeOf(after) === OPCODES.addi;
}

const isUpper = (site: Site): boolean => site.fixup.type === R_PPC64_TOC16_HA;
const isDropped = (site: Site): boolean => isUpper(site) && site.after(startOf(site)) === NOP;

function tocUpper(site: Site): Outcome {
  const held = site.anyAlike(isLoadRelaxed) ? pointerIn(site, '.toc') : undefined;
  if (!isDropped(site)) return { ...read(site, HIGH_ADJUSTED, 'table'), ...held };
  const before = site.before(startOf(site));
  if (opcodeOf(before) !== OPCODES.addis || bits(before, 20, 16) !== TOC_REGISTER) return 'foreign';
  const reading = read(site, HIGH_ADJUSTED, 'table');
  site.accept(startOf(site), 4);
  return { ...reading, ...held };
}

function isUpperDropped(site: Site): boolean {
  const own = site.fixup.addend ?? 0n;
  const addend = ALIGNMENTS.map((size) => own & -size).find((each) => site.anyAlike(isUpper, each));
  return addend !== undefined && site.anyAlike(isDropped, addend);
}

/** Where the upper part is zero, it becomes a `nop`, and the lower one counts from the TOC pointer itself. */
function tocLower(whole: Field): Rule {
  return (site) => {
    const at = startOf(site);
    const [before, after] = [site.before(at), site.after(at)];
    const isRelaxed = isLoadRelaxed(site);
    const held = isRelaxed ? pointerIn(site, '.toc') : undefined;
    if (site.anyAlike(isLoadRelaxed) && !held) return 'foreign';
    const isDirect = bits(after, 20, 16) === TOC_REGISTER;
    if (isDirect) site.acceptBits(at, 4, 'native', RA_MASK);
    else if (isUpperDropped(site)) return 'foreign';
    if (isRelaxed || (isDirect && opcodeOf(before) === OPCODES.addic && opcodeOf(after) === OPCODES.addi)) {
      site.acceptBits(at, 4, 'native', OPCODE_MASK);
    }
    const field = isRelaxed ? INT16 : whole;
    return { ...read(site, isDirect ? field : { ...field, modulus: 0x10000 }, 'table'), ...held };
  };
}

/** In a program at a fixed address, a function's global entry may load the TOC pointer as a constant. */
function relativeHalf(field: Field, fromUpper: number): Rule {
  return (site) => {
    const at = startOf(site) - fromUpper;
    const isAbsolute =
      site.symbol.name === '.TOC.' &&
      site.image.placement.moves === 'never' &&
      site.before(at) >>> 16 === TOC_SETUP.relative &&
      site.after(at) >>> 16 === TOC_SETUP.absolute;
    if (!isAbsolute) return read(site, field, 'place');
    site.acceptBits(at, 4, 'native', RA_MASK);
    return { ...read(site, field, 'zero'), addend: 0n };
  };
}

/** The second word of a function descriptor. */
function tocPointer(site: Site): Outcome {
  const value = readPointer(site.image, site.address);
  if (value === undefined) return 'foreign';
  site.accept(0, 8);
  return { use: 'address', known: exactly(value), addend: site.fixup.addend ?? 0n, symbol: TABLE };
}

/** In version 1, code never computes the TOC pointer: its caller takes it from a descriptor. */
function tableOf(image: Image): bigint | undefined {
  if (!image.usesFunctionDescriptors) return undefined;
  const descriptor = image.loader.initializers().functions.at(-1)?.address ?? image.entryPoint;
  return descriptor === undefined ? undefined : readPointer(image, descriptor + 8n);
}

export const ELF_PPC64: Linker = {
  padding: PPC_PADDING,
  tableOf,
  rules: {
    10: call, // R_PPC64_REL24
    11: branch(REL14), // R_PPC64_REL14
    26: address(INT32, 'place'), // R_PPC64_REL32
    [R_PPC64_ADDR64]: pointer,
    43: pointer, // R_PPC64_UADDR64
    44: address(INT64, 'place'), // R_PPC64_REL64
    47: address(INT16, 'table'), // R_PPC64_TOC16
    48: tocLower(INT16), // R_PPC64_TOC16_LO
    [R_PPC64_TOC16_HA]: tocUpper,
    51: tocPointer, // R_PPC64_TOC
    58: slot(DS, 'table'), // R_PPC64_GOT16_DS
    63: address(DS, 'table'), // R_PPC64_TOC16_DS
    [R_PPC64_TOC16_LO_DS]: tocLower(DS),
    250: relativeHalf(LOW16, 4), // R_PPC64_REL16_LO
    252: relativeHalf(HIGH_ADJUSTED, 0), // R_PPC64_REL16_HA
  },
};
