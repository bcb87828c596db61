import { spanAt } from '../image/memory.js';
import type { AddressRange } from '../image/image.js';
import { StringTable } from '../image/strings.js';
import { hex, IncorekitError } from '../io/errors.js';
import type { Fields, Reader } from '../io/reader.js';

/** Texas Instruments' COFF, version 2. Its headers are little-endian whatever the target's byte order. */

const COFF2_VERSION = 0xc2;
const FILE_HEADER_SIZE = 22;
const OPTIONAL_HEADER_SIZE = 28;
const SECTION_HEADER_SIZE = 48;
const SHORT_NAME_SIZE = 8;
export const SYMBOL_SIZE = 18;

export const TARGET_C6000 = 0x99;
/** Their addresses count 16-bit words, not bytes. */
const WORD_ADDRESSED_TARGETS: Readonly<Record<number, string>> = {
  0x98: 'C5400',
  0x9c: 'C5500',
  0x9d: 'C2800',
  0xa1: 'C5500+',
};

const F_EXEC = 0x2;
const F_BIG = 0x200;

export interface SectionHeader extends AddressRange {
  readonly name: string;
  /** 0 if the file holds none of its bytes. */
  readonly offset: number;
  readonly flags: number;
  readonly relocationCount: number;
}

export interface Headers {
  readonly reader: Reader;
  readonly target: number;
  readonly isBigEndian: boolean;
  /** The linker has work left to do on it. */
  readonly isObject: boolean;
  readonly entryPoint: bigint | undefined;
  /** At their run addresses, which is where a program sees them. */
  readonly sections: readonly SectionHeader[];
  readonly symbols: Reader;
  readonly strings: StringTable;
}

/** The version alone is two bytes, which any file might start with. */
export function isTiCoff(magic: Buffer): boolean {
  if (magic.readUInt16LE(0) !== COFF2_VERSION) return false;
  return magic.readUInt16LE(20) === TARGET_C6000 || magic.readUInt16LE(16) === OPTIONAL_HEADER_SIZE;
}

/** A section's or a symbol's name, which is in the string table if its first word is zero. */
export function nameAt(table: Fields, at: number, strings: StringTable): string {
  if (table.u32(at) !== 0) return table.string(at, SHORT_NAME_SIZE);
  return table.u32(at + 4) === 0 ? '' : strings.at(table.u32(at + 4));
}

function readStrings(reader: Reader, offset: number): StringTable {
  const what = 'the string table';
  // A file with no long names may end before the table's length.
  const size = offset === 0 || offset === reader.size ? 0 : reader.fields(offset, 4, what).u32(0);
  return new StringTable(reader.slice(offset, size, what), what);
}

function decodeSection(table: Fields, at: number, strings: StringTable): SectionHeader {
  return {
    name: nameAt(table, at, strings),
    ...spanAt(table.word(at + 12), table.u32(at + 16)),
    offset: table.u32(at + 20),
    relocationCount: table.u32(at + 32),
    flags: table.u32(at + 40),
  };
}

export function readHeaders(file: Reader): Headers {
  const reader = file.withLayout({ littleEndian: true, wordSize: 4 });
  const header = reader.fields(0, FILE_HEADER_SIZE, 'the TI-COFF header');
  const [count, optionalSize, flags, target] = [
    header.u16(2),
    header.u16(16),
    header.u16(18),
    header.u16(20),
  ];
  const family = WORD_ADDRESSED_TARGETS[target];
  if (family !== undefined) {
    throw new IncorekitError(
      'unsupported',
      `is TI-COFF for the ${family} (${hex(target)}), not for the C6000`,
    );
  }
  const symbols = reader.slice(header.u32(8), header.u32(12) * SYMBOL_SIZE, 'the symbol table');
  const strings = readStrings(reader, header.u32(8) + symbols.size);
  const table = reader.fields(
    FILE_HEADER_SIZE + optionalSize,
    count * SECTION_HEADER_SIZE,
    'the section table',
  );
  const sections = Array.from({ length: count }, (_, index) =>
    decodeSection(table, index * SECTION_HEADER_SIZE, strings),
  );
  const optional = reader.fields(FILE_HEADER_SIZE, optionalSize, 'the optional header');
  return {
    reader,
    target,
    isBigEndian: (flags & F_BIG) !== 0,
    isObject: !(flags & F_EXEC) && sections.some(({ relocationCount }) => relocationCount > 0),
    entryPoint: optionalSize >= OPTIONAL_HEADER_SIZE ? optional.word(16) : undefined,
    sections,
    symbols,
    strings,
  };
}
