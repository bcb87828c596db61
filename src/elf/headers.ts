import type { Damage } from '../image/damage.js';
import { LIMITS } from '../image/limits.js';
import { checkLimit, IncorekitError, malformed } from '../io/errors.js';
import type { Fields, Layout, Reader } from '../io/reader.js';

export const ET_REL = 1;
export const ET_EXEC = 2;
export const ET_DYN = 3;
const ET_CORE = 4;

export const PT_LOAD = 1;
export const PT_DYNAMIC = 2;
export const PT_INTERP = 3;
export const PT_NOTE = 4;
export const PT_GNU_RELRO = 0x6474e552;

export const PF_X = 1;
export const PF_W = 2;
export const PF_R = 4;

export const SHT_SYMTAB = 2;
export const SHT_STRTAB = 3;
export const SHT_RELA = 4;
export const SHT_NOTE = 7;
export const SHT_NOBITS = 8;
export const SHT_REL = 9;
export const SHT_DYNSYM = 11;
export const SHT_SYMTAB_SHNDX = 18;
/** LLVM's number, until the generic ABI assigns one. */
export const SHT_CREL = 0x40000014;

export const SHF_WRITE = 0x1;
export const SHF_ALLOC = 0x2;
export const SHF_EXECINSTR = 0x4;
export const SHF_TLS = 0x400;
const SHF_COMPRESSED = 0x800;

export const SHN_XINDEX = 0xffff;
const PN_XNUM = 0xffff;
const EI_NIDENT = 16;
const EV_CURRENT = 1;

export interface ProgramHeader {
  readonly type: number;
  readonly flags: number;
  readonly offset: number;
  readonly address: bigint;
  readonly fileSize: number;
  readonly memorySize: bigint;
  readonly alignment: number;
}

export interface SectionHeader {
  readonly index: number;
  readonly nameOffset: number;
  readonly type: number;
  readonly flags: number;
  /** In an object file, the address that we give it. */
  address: bigint;
  readonly offset: number;
  readonly size: number;
  readonly link: number;
  readonly info: number;
  readonly alignment: number;
  readonly entrySize: number;
}

export interface Headers {
  /** With the file's word size and byte order. */
  readonly reader: Reader;
  readonly type: number;
  readonly machine: number;
  readonly flags: number;
  readonly entry: bigint;
  readonly programs: readonly ProgramHeader[];
  readonly sections: readonly SectionHeader[];
  /** The index of the section that holds the sections' names; 0 if there is none. */
  readonly namesIndex: number;
}

export function readLayout(file: Reader): Layout {
  const ident = file.fields(0, EI_NIDENT, 'the ELF identification');
  const [elfClass, encoding, version] = [ident.u8(4), ident.u8(5), ident.u8(6)];
  if (elfClass !== 1 && elfClass !== 2) throw malformed(`the ELF class is ${elfClass}, not 1 or 2`);
  if (encoding !== 1 && encoding !== 2) throw malformed(`the ELF byte order is ${encoding}, not 1 or 2`);
  if (version !== EV_CURRENT) throw malformed(`the ELF version is ${version}, not 1`);
  return { littleEndian: encoding === 1, wordSize: elfClass === 1 ? 4 : 8 };
}

export function decodeProgramHeader(table: Fields, at: number): ProgramHeader {
  const word = table.layout.wordSize;
  return {
    type: table.u32(at),
    // The one field that the two classes keep in different places.
    flags: table.u32(at + (word === 8 ? 4 : 24)),
    offset: table.size(at + word),
    address: table.word(at + 2 * word),
    fileSize: table.size(at + 4 * word),
    memorySize: table.word(at + 5 * word),
    alignment: table.size(at + (word === 8 ? 48 : 28)),
  };
}

function decodeSectionHeader(table: Fields, at: number, index: number): SectionHeader {
  const word = table.layout.wordSize;
  return {
    index,
    nameOffset: table.u32(at),
    type: table.u32(at + 4),
    flags: Number(BigInt.asUintN(32, table.word(at + 8))),
    address: table.word(at + 8 + word),
    offset: table.size(at + 8 + 2 * word),
    size: table.size(at + 8 + 3 * word),
    link: table.u32(at + 8 + 4 * word),
    info: table.u32(at + 12 + 4 * word),
    alignment: table.size(at + 16 + 4 * word),
    entrySize: table.size(at + 16 + 5 * word),
  };
}

export function checkEntrySize(what: string, actual: number, expected: number): void {
  if (actual !== expected) throw malformed(`${what} has entries of ${actual} bytes, not ${expected}`);
}

function checkType(type: number): void {
  if (type === ET_REL || type === ET_EXEC || type === ET_DYN) return;
  const what = type === ET_CORE ? 'an ELF core dump' : `an ELF file of type ${type}`;
  throw new IncorekitError('unsupported', `is ${what}, not a program, a library or an object`);
}

/** With `damage`, a linked file whose section table cannot be read has none. An object is nothing without it. */
export function readHeaders(file: Reader, damage?: Damage): Headers {
  const reader = file.withLayout(readLayout(file));
  const word = reader.layout.wordSize;
  const header = reader.fields(0, 40 + 3 * word, 'the ELF header');
  const type = header.u16(16);
  checkType(type);
  const tail = header.slice(24 + 3 * word, 16, 'the ELF header');

  function readTable<T>(
    what: string,
    offset: number,
    count: number,
    [claimedSize, entrySize]: [number, number],
    decode: (table: Fields, at: number, index: number) => T,
  ): T[] {
    if (count === 0 || offset === 0) return [];
    checkEntrySize(what, claimedSize, entrySize);
    const table = reader.fields(offset, count * entrySize, what);
    return Array.from({ length: count }, (_, index) => decode(table, index * entrySize, index));
  }

  function readSections(count: number): SectionHeader[] {
    checkLimit('sections', count, LIMITS.sections);
    const sizes: [number, number] = [tail.u16(10), 16 + 6 * word];
    return readTable(
      'the section header table',
      header.size(24 + 2 * word),
      count,
      sizes,
      decodeSectionHeader,
    );
  }

  // Extended numbering: counts that do not fit the header's 16 bits are in the first section header.
  const readAll = (): SectionHeader[] => readSections(tail.u16(12) || (readSections(1)[0]?.size ?? 0));
  const sections = damage && type !== ET_REL ? (damage.tolerate(readAll) ?? []) : readAll();
  const first = sections[0];
  const programCount = tail.u16(8) === PN_XNUM && first ? first.info : tail.u16(8);
  const namesIndex = !first ? 0 : tail.u16(14) === SHN_XINDEX ? first.link : tail.u16(14);
  checkLimit('program headers', programCount, LIMITS.segments);
  const sizes: [number, number] = [tail.u16(6), 8 + 6 * word];
  return {
    reader,
    type,
    machine: header.u16(18),
    flags: tail.u32(0),
    entry: header.word(24),
    programs: readTable(
      'the program header table',
      header.size(24 + word),
      programCount,
      sizes,
      decodeProgramHeader,
    ),
    sections,
    namesIndex,
  };
}

/** Zero-filled thread-local data takes no room at its address. */
export function isLoaded({ flags, type, size }: SectionHeader): boolean {
  return (flags & SHF_ALLOC) !== 0 && size > 0 && !(type === SHT_NOBITS && flags & SHF_TLS);
}

export function sectionContent({ reader }: Headers, section: SectionHeader, what: string): Reader {
  if (section.flags & SHF_COMPRESSED) throw malformed(`${what} is compressed`);
  return reader.slice(section.offset, section.size, what);
}

/** The section that another header refers to by index, which must be of one of `types`. */
export function linkedSection(
  { sections }: Headers,
  index: number,
  types: readonly number[],
  what: string,
): SectionHeader {
  const section = sections[index];
  if (!section) throw malformed(`${what} is section ${index}, but there are only ${sections.length}`);
  if (!types.includes(section.type)) {
    throw malformed(`${what} is section ${index}, which has the wrong type (${section.type})`);
  }
  return section;
}
