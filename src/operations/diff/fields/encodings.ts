import type { Cpu, Image } from '../../../image/image.js';
import type { Pair } from '../report.js';

/** Where the instructions of each fixed-width CPU keep an address, or a part of one. */

export interface InstructionField {
  /** An instruction has this field if its bits under `mask` are `opcode`. */
  readonly mask: number;
  readonly opcode: number;
  /** The bits that hold the address. */
  readonly field: number;
  /**
   * Set if a later instruction completes the address: this one gives its bits from `low` up to `high`,
   * and `value` gathers them where the field is not one run of bits.
   */
  readonly part?: { readonly low: number; readonly high: number; value?(word: number): number };
  /** It jumps or calls. */
  readonly isBranch?: true;
  /** The instruction counts from the stack pointer or from zero, so its field is a plain number. */
  isPlain?(word: number): boolean;
}

export interface Encoding {
  readonly alignment: number;
  /** A word is two halves, the upper one first. */
  readonly halfwords?: true;
  readonly fields: readonly InstructionField[];
}

const LOWER_HALF = { low: 0, high: 16 };
const UPPER_HALF = { low: 16, high: 32 };

const adrpPages = (word: number): number => ((word >>> 3) & 0x1ffffc) | ((word >>> 29) & 3);
const armImm16 = (word: number): number => ((word >>> 4) & 0xf000) | (word & 0xfff);
const thumbImm16 = (word: number): number =>
  ((word >>> 4) & 0xf000) | ((word >>> 15) & 0x800) | ((word >>> 4) & 0x700) | (word & 0xff);

const basedOn =
  (shift: number, ...registers: number[]) =>
  (word: number): boolean =>
    registers.includes((word >>> shift) & 31);

const AARCH64: InstructionField[] = [
  { mask: 0x7c000000, opcode: 0x14000000, field: 0x03ffffff, isBranch: true }, // b, bl
  { mask: 0x9f000000, opcode: 0x10000000, field: 0x60ffffe0 }, // adr
  { mask: 0x9f000000, opcode: 0x90000000, field: 0x60ffffe0, part: { low: 12, high: 33, value: adrpPages } },
  { mask: 0x1f800000, opcode: 0x11000000, field: 0x003ffc00, isPlain: basedOn(5, 31) }, // add
  { mask: 0x3b000000, opcode: 0x39000000, field: 0x003ffc00, isPlain: basedOn(5, 31) }, // ldr, str
  { mask: 0x3b000000, opcode: 0x18000000, field: 0x00ffffe0 }, // ldr literal
];

const ARM: InstructionField[] = [
  { mask: 0x0e000000, opcode: 0x0a000000, field: 0x00ffffff, isBranch: true }, // b, bl
  { mask: 0xfe000000, opcode: 0xfa000000, field: 0x01ffffff, isBranch: true }, // blx
  { mask: 0x0ff00000, opcode: 0x03000000, field: 0x000f0fff, part: { ...LOWER_HALF, value: armImm16 } }, // movw
  { mask: 0x0ff00000, opcode: 0x03400000, field: 0x000f0fff, part: { ...UPPER_HALF, value: armImm16 } }, // movt
];

const THUMB: InstructionField[] = [
  { mask: 0xf800d000, opcode: 0xf0008000, field: 0x043f2fff, isBranch: true }, // b.w with a condition
  { mask: 0xf800d000, opcode: 0xf0009000, field: 0x07ff2fff, isBranch: true }, // b.w
  { mask: 0xf800c000, opcode: 0xf000c000, field: 0x07ff3fff, isBranch: true }, // bl, blx
  { mask: 0xfbf08000, opcode: 0xf2400000, field: 0x040f70ff, part: { ...LOWER_HALF, value: thumbImm16 } }, // movw
  { mask: 0xfbf08000, opcode: 0xf2c00000, field: 0x040f70ff, part: { ...UPPER_HALF, value: thumbImm16 } }, // movt
];

const PPC: InstructionField[] = [
  { mask: 0xfc000000, opcode: 0x48000000, field: 0x03fffffc, isBranch: true }, // b, bl
  { mask: 0xfc000000, opcode: 0x3c000000, field: 0xffff, part: UPPER_HALF }, // addis
  { mask: 0xffff0000, opcode: 0x38420000, field: 0xffff, part: LOWER_HALF }, // addi r2, r2
  { mask: 0xfc000000, opcode: 0x38000000, field: 0xffff, isPlain: basedOn(16, 0, 1) }, // addi
  { mask: 0xc0000000, opcode: 0x80000000, field: 0xffff, isPlain: basedOn(16, 1) }, // Loads and stores,
  { mask: 0xe0000000, opcode: 0xc0000000, field: 0xffff, isPlain: basedOn(16, 1) }, // of floats,
  { mask: 0xe0000000, opcode: 0xe0000000, field: 0xfffc, isPlain: basedOn(16, 1) }, // and of doublewords.
];

const MIPS: InstructionField[] = [
  { mask: 0xf8000000, opcode: 0x08000000, field: 0x03ffffff, isBranch: true }, // j, jal
  { mask: 0xffe00000, opcode: 0x3c000000, field: 0xffff, part: UPPER_HALF }, // lui
  { mask: 0xbfff0000, opcode: 0x279c0000, field: 0xffff, part: LOWER_HALF }, // addiu gp, gp and daddiu
  { mask: 0xffff0000, opcode: 0x04110000, field: 0xffff, isBranch: true }, // bal
  { mask: 0xffff0000, opcode: 0x10000000, field: 0xffff, isBranch: true }, // b
  { mask: 0xbc000000, opcode: 0x24000000, field: 0xffff, isPlain: basedOn(21, 0, 29) }, // addiu, daddiu
  { mask: 0x80000000, opcode: 0x80000000, field: 0xffff, isPlain: basedOn(21, 29) }, // Loads and stores.
];

const SPARC: InstructionField[] = [
  { mask: 0xc0000000, opcode: 0x40000000, field: 0x3fffffff, isBranch: true }, // call
  { mask: 0xc1c00000, opcode: 0x01000000, field: 0x003fffff, part: { low: 10, high: 32 } }, // sethi
  { mask: 0xc1c00000, opcode: 0x00800000, field: 0x003fffff, isBranch: true }, // A tail call that became a branch.
  { mask: 0xc1c00000, opcode: 0x00400000, field: 0x0007ffff, isBranch: true },
  { mask: 0xc1e02000, opcode: 0x80002000, field: 0x1fff, isPlain: basedOn(14, 0, 14, 30) }, // add, or, xor
  { mask: 0xc0002000, opcode: 0xc0002000, field: 0x1fff, isPlain: basedOn(14, 14, 30) }, // Loads and stores.
];

const RISCV: InstructionField[] = [
  { mask: 0x7f, opcode: 0x6f, field: 0xfffff000, isBranch: true }, // jal
  { mask: 0x5f, opcode: 0x17, field: 0xfffff000, part: { low: 12, high: 32, value: (word) => word >>> 12 } },
  { mask: 0x7b, opcode: 0x23, field: 0xfe000f80, isPlain: basedOn(15, 2) }, // Stores.
  { mask: 0x03, opcode: 0x03, field: 0xfff00000, isPlain: basedOn(15, 0, 2) }, // jalr, addi and loads.
];

/** x86 and s390 keep an address in a whole 32-bit field. */
export const ENCODINGS: Partial<Record<Cpu, readonly Encoding[]>> = {
  aarch64: [{ alignment: 4, fields: AARCH64 }],
  arm: [
    { alignment: 4, fields: ARM },
    { alignment: 2, halfwords: true, fields: THUMB },
  ],
  mips: [{ alignment: 4, fields: MIPS }],
  ppc: [{ alignment: 4, fields: PPC }],
  riscv: [{ alignment: 2, fields: RISCV }],
  sparc: [{ alignment: 4, fields: SPARC }],
};

export const INSTRUCTION_SIZE = 4;

/** Both files' instructions at one place. */
export interface Instructions {
  /** Where they start among the bytes that were given. */
  readonly at: number;
  readonly words: Pair<number>;
  readonly encoding: Encoding;
}

/** Each way to read an instruction over the byte at `at`. The bytes start at an instruction. */
export function instructionsOver({ cpu, layout }: Image, bytes: Pair<Buffer>, at: number): Instructions[] {
  return (ENCODINGS[cpu] ?? []).flatMap((encoding) => {
    const read = (code: Buffer, start: number): number => {
      if (encoding.halfwords) return ((code.readUInt16LE(start) << 16) | code.readUInt16LE(start + 2)) >>> 0;
      return layout.littleEndian || cpu === 'aarch64' ? code.readUInt32LE(start) : code.readUInt32BE(start);
    };
    const found: Instructions[] = [];
    const { alignment } = encoding;
    for (let start = at - (at % alignment); start >= 0 && start > at - INSTRUCTION_SIZE; start -= alignment) {
      if (start + INSTRUCTION_SIZE > Math.min(bytes.a.length, bytes.b.length)) continue;
      found.push({ at: start, words: { a: read(bytes.a, start), b: read(bytes.b, start) }, encoding });
    }
    return found;
  });
}

/** The readings in which both files have one instruction, and only its address field differs. */
export function formsOver(
  image: Image,
  bytes: Pair<Buffer>,
  at: number,
): (Instructions & { form: InstructionField })[] {
  return instructionsOver(image, bytes, at).flatMap((instructions) => {
    const { a, b } = instructions.words;
    return instructions.encoding.fields
      .filter(
        (form) =>
          (a & form.mask) >>> 0 === form.opcode && ((a ^ b) & ~form.field) === 0 && !form.isPlain?.(a),
      )
      .map((form) => ({ ...instructions, form }));
  });
}

/** Whether the next instruction is carried out with this one. */
export function hasDelaySlot(cpu: Cpu, word: number): boolean {
  if (cpu === 'mips') {
    const opcode = word >>> 26;
    return opcode === 0 ? (word & 0x3e) === 8 : opcode < 8 || (opcode >= 0x14 && opcode <= 0x17);
  }
  if (cpu !== 'sparc') return false;
  const [op, op2, op3] = [word >>> 30, (word >>> 22) & 7, (word >>> 19) & 0x3f];
  return op === 1 || (op === 0 && op2 !== 0 && op2 !== 4) || (op === 2 && (op3 === 0x38 || op3 === 0x39));
}
