import type { Machine } from '../machine.js';
import { add, bits, signedBits, unsigned, type Value } from '../values.js';

/** The fields of one x86 instruction (Intel SDM volume 2, chapter 2). */
export interface Instruction {
  /** One byte, or 0x0f00 plus the byte after the escape. Vector instructions are all `VECTOR`. */
  opcode: number;
  /** Of the full-sized operands, in bytes. */
  size: number;
  rex: number;
  reg: number;
  /** The register that ModR/M names, or -1 for memory. */
  rm: number;
  address: Value;
  /** The register that is the whole of the memory operand's address, or -1. */
  bareBase: number;
  /** Sign-extended. */
  immediate: Value;
}

export const VECTOR = 0x0f38;
export const TWO_BYTE = 0x0f00;

const MAX_PREFIXES = 8;
const REX_W = 8;
const REX_R = 4;
const REX_X = 2;
const REX_B = 1;

/*
 * What follows each opcode, sixteen to a row. m: ModR/M. b: a byte. z: 2 or 4 bytes, by operand size.
 * B and Z: ModR/M, then that. w: 2 bytes. e: 3. d: 4. f: a far pointer. v: an operand of full size.
 * o: an address. t: ModR/M, then an operand only for TEST. p: it is a prefix.
 */
const ONE_BYTE_MAP = [
  'mmmmbz..mmmmbz..',
  'mmmmbz..mmmmbz..',
  'mmmmbzp.mmmmbzp.',
  'mmmmbzp.mmmmbzp.',
  '................',
  '................',
  '..mmppppzZbB....',
  'bbbbbbbbbbbbbbbb',
  'BZBBmmmmmmmmmmmm',
  '..........f.....',
  'oooo....bz......',
  'bbbbbbbbvvvvvvvv',
  'BBw.mmBZe.w..b..',
  'mmmmbb..mmmmmmmm',
  'bbbbbbbbddfb....',
  'p.pp..tt......mm',
].join('');

const TWO_BYTE_MAP = [
  'mmmm.........m.B',
  'mmmmmmmmmmmmmmmm',
  'mmmm....mmmmmmmm',
  '........m.B.....',
  'mmmmmmmmmmmmmmmm',
  'mmmmmmmmmmmmmmmm',
  'mmmmmmmmmmmmmmmm',
  'BBBBmmm.mm..mmmm',
  'dddddddddddddddd',
  'mmmmmmmmmmmmmmmm',
  '...mBm.....mBmmm',
  'mmmmmmmmmmBmmmmm',
  'mmBmBBBm........',
  'mmmmmmmmmmmmmmmm',
  'mmmmmmmmmmmmmmmm',
  'mmmmmmmmmmmmmmmm',
].join('');

/** The length of each VEX and EVEX prefix. */
const VECTOR_PREFIXES: Readonly<Record<number, number>> = { 0xc5: 2, 0xc4: 3, 0x62: 4 };

class Decoder {
  private length = 0;
  private relativeToNext = false;
  private readonly is64: boolean;
  private readonly instruction: Instruction = {
    opcode: 0,
    size: 4,
    rex: 0,
    reg: 0,
    rm: -1,
    address: undefined,
    bareBase: -1,
    immediate: undefined,
  };

  constructor(private readonly machine: Machine) {
    this.is64 = machine.space.image.cpu === 'x86_64';
  }

  private byte(): number {
    return this.machine.code(this.length++, 1);
  }

  private integer(size: number): bigint {
    const { machine } = this;
    const at = this.length;
    this.length += size;
    if (size === 8) return BigInt(machine.code(at, 4)) | (BigInt(machine.code(at + 4, 4) | 0) << 32n);
    if (size === 1 || size === 2) return BigInt(signedBits(machine.code(at, size), size * 8 - 1));
    return size === 0 ? 0n : BigInt(machine.code(at, 4) | 0);
  }

  /** An integer that may be an absolute address, and so may have a relocation. */
  private operand(size: number): Value {
    const { space, pc, wordSize } = this.machine;
    const at = pc + BigInt(this.length);
    const stored = this.integer(size);
    return size === wordSize && space.bias !== 0n ? space.relocated(at, stored) : stored;
  }

  private readModRm(): void {
    const { instruction, machine } = this;
    const { rex } = instruction;
    const modRm = this.byte();
    const mod = bits(modRm, 7, 6);
    let base = bits(modRm, 2, 0);
    instruction.reg = bits(modRm, 5, 3) + (rex & REX_R ? 8 : 0);
    if (mod === 3) {
      instruction.rm = base + (rex & REX_B ? 8 : 0);
      return;
    }
    let scaled: Value = 0n;
    let hasIndex = false;
    const hasSib = base === 4;
    if (hasSib) {
      const sib = this.byte();
      const index = bits(sib, 5, 3) + (rex & REX_X ? 8 : 0);
      hasIndex = index !== 4;
      const indexValue = hasIndex ? machine.get(index) : 0n;
      scaled = indexValue === undefined ? undefined : indexValue << BigInt(bits(sib, 7, 6));
      base = bits(sib, 2, 0);
    }
    if (mod === 0 && base === 5) {
      this.relativeToNext = this.is64 && !hasSib;
      instruction.address = add(scaled, this.operand(4));
    } else {
      const displacement = this.integer(mod === 2 ? 4 : mod);
      const register = base + (rex & REX_B ? 8 : 0);
      if (displacement === 0n && !hasIndex) instruction.bareBase = register;
      instruction.address = add(add(machine.get(register), scaled), displacement);
    }
  }

  /** Reads an opcode that has more bytes than `first`, and returns its letter in the maps. */
  private readEscape(first: number): string | undefined {
    if (first === 0x0f) {
      const second = this.byte();
      const isThreeByte = second === 0x38 || second === 0x3a;
      if (isThreeByte) this.length++;
      this.instruction.opcode = isThreeByte ? VECTOR : TWO_BYTE + second;
      return TWO_BYTE_MAP[second];
    }
    const prefixLength = VECTOR_PREFIXES[first];
    const payload = this.machine.code(this.length, 1);
    // In 32-bit code, the same bytes with a memory operand are LES, LDS and BOUND.
    if (prefixLength === undefined || (!this.is64 && payload < 0xc0)) return undefined;
    const map = first === 0xc5 ? 1 : payload & 7;
    this.length += prefixLength - 1;
    const opcode = this.byte();
    this.instruction.opcode = VECTOR;
    return map === 1 ? TWO_BYTE_MAP[opcode] : map === 3 ? 'B' : 'm';
  }

  private readOperands(form: string): void {
    const { instruction } = this;
    if ('mBZt'.includes(form)) this.readModRm();
    const fullSize = Math.min(instruction.size, 4);
    if (form === 'b' || form === 'B') instruction.immediate = this.integer(1);
    else if (form === 'z' || form === 'Z') instruction.immediate = this.operand(fullSize);
    else if (form === 'd') instruction.immediate = this.integer(4);
    else if (form === 'v') instruction.immediate = this.operand(instruction.size);
    else if (form === 'w') instruction.immediate = this.integer(2);
    else if (form === 'o') instruction.address = this.operand(this.is64 ? 8 : 4);
    else if (form === 'e') this.length += 3;
    else if (form === 'f') this.length += 6;
    else if (form === 't' && instruction.reg % 8 < 2) this.length += instruction.opcode & 1 ? fullSize : 1;
  }

  decode(): Instruction {
    const { instruction, machine } = this;
    let inThreadStorage = false;
    let shortAddress = false;
    let opcode = this.byte();
    for (; ONE_BYTE_MAP[opcode] === 'p' && this.length <= MAX_PREFIXES; opcode = this.byte()) {
      if (opcode === 0x66) instruction.size = 2;
      shortAddress ||= opcode === 0x67;
      inThreadStorage ||= opcode === 0x64 || opcode === 0x65;
    }
    if (this.is64 && bits(opcode, 7, 4) === 4) {
      instruction.rex = opcode;
      if (opcode & REX_W) instruction.size = 8;
      opcode = this.byte();
    }
    instruction.opcode = opcode;
    this.readOperands(this.readEscape(opcode) ?? ONE_BYTE_MAP[opcode] ?? '.');
    machine.advance(this.length);
    if (this.relativeToNext) instruction.address = add(instruction.address, machine.pc);
    if (shortAddress) instruction.address = this.is64 ? unsigned(instruction.address, 32) : undefined;
    if (inThreadStorage) instruction.address = undefined;
    return instruction;
  }
}

/** Decodes the instruction at `pc`, and moves past it. */
export function decode(machine: Machine): Instruction {
  return new Decoder(machine).decode();
}

/** The register in the low bits of an opcode. */
export function registerInOpcode({ opcode, rex }: Instruction): number {
  return (opcode & 7) + (rex & REX_B ? 8 : 0);
}
