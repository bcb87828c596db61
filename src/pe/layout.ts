import type { Damage } from '../image/damage.js';
import { lazy } from '../image/lazy.js';
import type { Section, Segment } from '../image/image.js';
import { spanAt } from '../image/memory.js';
import { alignUp } from '../image/segments.js';
import { StringTable } from '../image/strings.js';
import type { Fields } from '../io/reader.js';
import { SECTION_HEADER_SIZE, type CoffHeader, type OptionalHeader } from './headers.js';

const IMAGE_SCN_CNT_UNINITIALIZED_DATA = 0x80;
const IMAGE_SCN_LNK_INFO = 0x200;
const IMAGE_SCN_LNK_REMOVE = 0x800;
const IMAGE_SCN_MEM_DISCARDABLE = 0x02000000;
const IMAGE_SCN_MEM_EXECUTE = 0x20000000;
const IMAGE_SCN_MEM_READ = 0x40000000;
const IMAGE_SCN_MEM_WRITE = 0x80000000;

const PAGE_SIZE = 4096;
const SECTOR_SIZE = 512;
const ZERO_FILL_ALIGNMENT = 16;

export interface SectionHeader extends Section {
  /** False for debugging data and for notes to the linker. Windows maps an image's sections all the same. */
  readonly loaded: boolean;
  readonly flags: number;
  readonly rawOffset: number;
  /** 0 if the file holds none of it. */
  readonly rawSize: number;
  readonly relocationsAt: number;
  readonly relocationCount: number;
}

/** It follows the symbols, and starts with its own size. */
export function readStringTable({ reader, symbolsAt, symbolCount, symbolSize }: CoffHeader): StringTable {
  const what = 'the COFF string table';
  const at = symbolsAt + symbolCount * symbolSize;
  const size = at === reader.size ? 0 : reader.fields(at, 4, what).u32(0);
  return new StringTable(reader.slice(at, size, what), what);
}

/** The loader needs no symbols, so tools that cut them off often leave the header as it was. */
export function hasSymbolTable({ reader, symbolsAt }: CoffHeader): boolean {
  return symbolsAt !== 0 && symbolsAt < reader.size;
}

/** A name of more than 8 bytes is a slash and its offset in the string table. */
function sectionName(header: Fields, lookUp: (offset: number) => string | undefined): string {
  const name = header.string(0, 8);
  return (/^\/\d+$/.test(name) ? lookUp(Number(name.slice(1))) : undefined) ?? name;
}

/** Without an optional header, file offsets serve as addresses, and zero-filled sections follow the file. */
export function readSectionHeaders(
  coff: CoffHeader,
  optional?: OptionalHeader,
  damage?: Damage,
): SectionHeader[] {
  const { reader, sectionsAt, sectionCount } = coff;
  const table = reader.fields(sectionsAt, sectionCount * SECTION_HEADER_SIZE, 'the section table');
  const strings = lazy(() => (hasSymbolTable(coff) ? readStringTable(coff) : undefined));
  const longName = (offset: number): string | undefined =>
    damage ? damage.tolerate(() => strings()?.at(offset)) : strings()?.at(offset);
  let free = reader.size;
  return Array.from({ length: sectionCount }, (_, index) => {
    const header = table.slice(index * SECTION_HEADER_SIZE, SECTION_HEADER_SIZE, 'a section header');
    const name = sectionName(header, longName);
    const [claimedSize, rawOffset, flags] = [header.u32(16), header.u32(20), header.u32(36)];
    const isStored = rawOffset !== 0 && !(!optional && flags & IMAGE_SCN_CNT_UNINITIALIZED_DATA);
    // Old linkers leave VirtualSize zero.
    const size = (optional && header.u32(8)) || claimedSize;
    let start = optional ? optional.base + BigInt(header.u32(12)) : BigInt(rawOffset);
    if (!optional && !isStored) {
      start = BigInt(alignUp(free, ZERO_FILL_ALIGNMENT));
      free = Number(start) + size;
    }
    const isDebug = (flags & IMAGE_SCN_MEM_DISCARDABLE) !== 0 && /^\.z?debug/.test(name);
    const isNote = !optional && (flags & (IMAGE_SCN_LNK_INFO | IMAGE_SCN_LNK_REMOVE)) !== 0;
    return {
      name,
      ...spanAt(start, size),
      writable: (flags & IMAGE_SCN_MEM_WRITE) !== 0,
      executable: (flags & IMAGE_SCN_MEM_EXECUTE) !== 0,
      loaded: size > 0 && !isDebug && !isNote,
      flags,
      rawOffset,
      rawSize: isStored ? claimedSize : 0,
      relocationsAt: header.u32(24),
      relocationCount: header.u16(32),
    };
  });
}

export function asSegment(section: SectionHeader): Segment {
  const { name, start, end, rawOffset, rawSize, flags, writable, executable } = section;
  // Windows has no memory that can be written or run but not read.
  const readable = writable || executable || (flags & IMAGE_SCN_MEM_READ) !== 0;
  return { name, start, end, offset: rawOffset, fileSize: rawSize, readable, writable, executable };
}

/**
 * Maps an image as the loader does. A section takes up a multiple of the section alignment. Its raw
 * data is read in whole sectors, also where that is more than VirtualSize, and the rest is zero.
 */
export function imageSegments(
  { reader }: CoffHeader,
  { base, headersSize, sectionAlignment }: OptionalHeader,
  sections: readonly SectionHeader[],
): Segment[] {
  // Firmware and drivers with a smaller alignment are copied as they are.
  const sector = sectionAlignment >= PAGE_SIZE ? SECTOR_SIZE : 1;
  const ordered = sections.filter(({ start, end }) => start < end).sort((a, b) => Number(a.start - b.start));

  function padded(segment: Segment, next: Section | undefined): Segment {
    const size = Number(segment.end - segment.start);
    const room = next ? Math.max(size, Number(next.start - segment.start)) : Infinity;
    const mapped = Math.min(alignUp(size, sectionAlignment), room);
    if (segment.fileSize === 0) return { ...segment, ...spanAt(segment.start, mapped) };
    reader.check(segment.offset, Math.min(segment.fileSize, size), `section ${segment.name}`);
    const offset = segment.offset - (segment.offset % sector);
    const storedEnd = Math.min(alignUp(segment.offset + segment.fileSize, sector), reader.size);
    return {
      ...segment,
      ...spanAt(segment.start, mapped),
      offset,
      fileSize: Math.min(storedEnd - offset, mapped),
    };
  }

  const size = Math.min(headersSize, reader.size, ordered[0] ? Number(ordered[0].start - base) : Infinity);
  const access = { readable: true, writable: false, executable: false };
  const headers = { name: 'headers', ...spanAt(base, size), offset: 0, fileSize: size, ...access };
  return [
    padded(headers, ordered[0]),
    ...ordered.flatMap((section, index) => {
      // Only a name says that a section holds debugging data, so it is left out only if it was cut off.
      const isCutOff = !section.loaded && !reader.contains(section.rawOffset, section.rawSize);
      return isCutOff ? [] : padded(asSegment(section), ordered[index + 1]);
    }),
  ];
}

/** `objcopy --only-keep-debug` keeps the headers of the code sections and none of their bytes. */
export function isDebugOnly(sections: readonly SectionHeader[]): boolean {
  const code = sections.filter(({ start, end, executable }) => start < end && executable);
  return code.length > 0 && code.every(({ rawSize }) => rawSize === 0);
}
