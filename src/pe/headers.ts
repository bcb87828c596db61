import type { Cpu } from '../image/image.js';
import { LIMITS } from '../image/limits.js';
import { checkLimit, hex, malformed } from '../io/errors.js';
import type { Reader } from '../io/reader.js';

const PE32_MAGIC = 0x10b;
const PE32_PLUS_MAGIC = 0x20b;
const E_LFANEW_AT = 0x3c;
const FILE_HEADER_SIZE = 20;
const BIGOBJ_HEADER_SIZE = 56;
const BIGOBJ_CLASS_ID = 'c7a1bad1eebaa94baf20faf66aa4dcb8';
export const SECTION_HEADER_SIZE = 40;

export interface Machine {
  readonly cpu: Cpu;
  readonly arch: string;
  readonly wordSize: 4 | 8;
  /** All of its code is Thumb. */
  readonly thumb?: boolean;
  /** Its compilers put an underscore before every C name. */
  readonly underscores?: boolean;
  /** In an object, the type of entry that only completes the relocation before it. */
  readonly pairType?: number;
}

/** Windows CE's other CPUs, which it runs little-endian. */
const MIPS: Machine = { cpu: 'mips', arch: 'mipsel', wordSize: 4, pairType: 0x25 };
const SH3: Machine = { cpu: 'other', arch: 'sh3', wordSize: 4, underscores: true, pairType: 0x18 };

const MACHINES: Readonly<Record<number, Machine>> = {
  0x14c: { cpu: 'x86', arch: 'i386', wordSize: 4, underscores: true },
  0x162: MIPS, // R3000
  0x166: MIPS, // R4000
  0x168: MIPS, // R10000
  0x169: MIPS, // WCEMIPSV2
  0x266: MIPS, // MIPS16
  0x366: MIPS, // MIPSFPU
  0x466: MIPS, // MIPSFPU16
  0x1a2: SH3,
  0x1a3: SH3, // SH3DSP
  0x1a4: SH3, // SH3E
  0x1a6: { ...SH3, arch: 'sh4' },
  0x1a8: { ...SH3, arch: 'sh5' },
  0x1c0: { cpu: 'arm', arch: 'arm', wordSize: 4 },
  0x1c2: { cpu: 'arm', arch: 'arm', wordSize: 4 },
  0x1c4: { cpu: 'arm', arch: 'arm', wordSize: 4, thumb: true },
  0x200: { cpu: 'ia64', arch: 'ia64', wordSize: 8 },
  0x8664: { cpu: 'x86_64', arch: 'x86_64', wordSize: 8 },
  0xaa64: { cpu: 'aarch64', arch: 'aarch64', wordSize: 8 },
};

/** What an image and an object have in common. */
export interface CoffHeader {
  readonly reader: Reader;
  readonly machine: Machine;
  readonly characteristics: number;
  readonly sectionsAt: number;
  readonly sectionCount: number;
  readonly symbolsAt: number;
  readonly symbolCount: number;
  readonly symbolSize: 18 | 20;
}

const DIRECTORIES = {
  export: 0,
  import: 1,
  certificate: 4,
  'base relocation': 5,
  debug: 6,
  TLS: 9,
  'load configuration': 10,
  'import address': 12,
  CLR: 14,
} as const;
export type DirectoryName = keyof typeof DIRECTORIES;

/** Windows reads these whatever size the header gives them. */
const SELF_DELIMITED: readonly DirectoryName[] = ['export', 'import', 'TLS', 'load configuration'];

export interface Directory {
  /** Relative to the image's base; for the certificate table, a file offset. */
  readonly address: number;
  readonly size: number;
  /** Where the header holds these two. */
  readonly entryAt: number;
}

export interface OptionalHeader {
  readonly base: bigint;
  readonly entryPoint: number;
  readonly sectionAlignment: number;
  readonly headersSize: number;
  readonly checksum: number;
  readonly checksumAt: number;
  readonly dllCharacteristics: number;
  directory(name: DirectoryName): Directory | undefined;
}

function readFileHeader(reader: Reader, at: number): CoffHeader {
  const header = reader.fields(at, FILE_HEADER_SIZE, 'the COFF header');
  const number = header.u16(0);
  return {
    reader,
    machine: MACHINES[number] ?? { cpu: 'other', arch: `machine-${hex(number)}`, wordSize: 4 },
    characteristics: header.u16(18),
    sectionsAt: at + FILE_HEADER_SIZE + header.u16(16),
    sectionCount: header.u16(2),
    symbolsAt: header.u32(8),
    symbolCount: header.u32(12),
    symbolSize: 18,
  };
}

function readOptionalHeader(reader: Reader, at: number, size: number): OptionalHeader {
  const header = reader.fields(at, size, 'the optional header');
  const wide = reader.layout.wordSize === 8;
  const directoriesAt = wide ? 112 : 96;
  // The loader knows 16, whatever the header claims.
  const count = Math.min(header.u32(directoriesAt - 4), 16);
  const directories = header.slice(directoriesAt, 8 * count, 'the data directories');
  const sectionAlignment = header.u32(32);
  if (sectionAlignment === 0 || (sectionAlignment & (sectionAlignment - 1)) !== 0) {
    throw malformed(`the section alignment is ${sectionAlignment}, not a power of two`);
  }
  return {
    base: header.word(wide ? 24 : 28),
    entryPoint: header.u32(16),
    sectionAlignment,
    headersSize: header.u32(60),
    checksum: header.u32(64),
    checksumAt: at + 64,
    dllCharacteristics: header.u16(70),
    directory(name) {
      const entry = 8 * DIRECTORIES[name];
      if (entry >= directories.length) return undefined;
      const [address, size] = [directories.u32(entry), directories.u32(entry + 4)];
      const isEmpty = size === 0 && !SELF_DELIMITED.includes(name);
      return address === 0 || isEmpty ? undefined : { address, size, entryAt: at + directoriesAt + entry };
    },
  };
}

/** `undefined` for whatever else starts with MZ: DOS and 16-bit programs, or text. */
export function readImageHeaders(file: Reader, magic: Buffer): [CoffHeader, OptionalHeader] | undefined {
  if (magic.toString('latin1', 0, 2) !== 'MZ') return undefined;
  const at = magic.readUInt32LE(E_LFANEW_AT);
  if (!file.contains(at, 4) || file.bytes(at, 4, 'the PE signature').toString('latin1') !== 'PE\0\0') {
    return undefined;
  }
  const coff = readFileHeader(file, at + 4);
  checkLimit('sections of an image', coff.sectionCount, LIMITS.segments);
  const optionalAt = at + 4 + FILE_HEADER_SIZE;
  const kind = file.fields(optionalAt, 2, 'the optional header').u16(0);
  if (kind !== PE32_MAGIC && kind !== PE32_PLUS_MAGIC) {
    throw malformed(`the optional header has the magic number ${hex(kind)}, neither PE32's nor PE32+'s`);
  }
  const reader = file.withLayout({ littleEndian: true, wordSize: kind === PE32_MAGIC ? 4 : 8 });
  return [{ ...coff, reader }, readOptionalHeader(reader, optionalAt, coff.sectionsAt - optionalAt)];
}

function readBigObjectHeader(reader: Reader, machine: Machine): CoffHeader {
  const header = reader.fields(0, BIGOBJ_HEADER_SIZE, 'the COFF header');
  checkLimit('sections', header.u32(44), LIMITS.sections);
  return {
    reader,
    machine,
    characteristics: 0,
    sectionsAt: BIGOBJ_HEADER_SIZE,
    sectionCount: header.u32(44),
    symbolsAt: header.u32(48),
    symbolCount: header.u32(52),
    symbolSize: 20,
  };
}

/** An object has no magic number, so its header must add up before we take a file for one. */
export function readObjectHeader(file: Reader, magic: Buffer): CoffHeader | undefined {
  const isBig = magic.readUInt32LE(0) === 0xffff0000 && magic.toString('hex', 12, 28) === BIGOBJ_CLASS_ID;
  const machine = MACHINES[magic.readUInt16LE(isBig ? 6 : 0)];
  if (!machine || file.size < FILE_HEADER_SIZE) return undefined;
  const reader = file.withLayout({ littleEndian: true, wordSize: machine.wordSize });
  if (isBig) return readBigObjectHeader(reader, machine);
  const header = readFileHeader(reader, 0);
  const { sectionsAt, sectionCount, symbolsAt, symbolCount, symbolSize } = header;
  const addsUp =
    sectionsAt === FILE_HEADER_SIZE &&
    sectionCount > 0 &&
    symbolCount > 0 &&
    symbolsAt >= sectionsAt + sectionCount * SECTION_HEADER_SIZE &&
    file.contains(symbolsAt, symbolCount * symbolSize + 4);
  return addsUp ? header : undefined;
}
