import type { Section, Segment } from '../image/image.js';
import { spanAt } from '../image/memory.js';
import { alignUp, arrangeSegments } from '../image/segments.js';
import { StringTable } from '../image/strings.js';
import { malformed } from '../io/errors.js';
import {
  ET_REL,
  linkedSection,
  PT_GNU_RELRO,
  PT_LOAD,
  sectionContent,
  SHF_ALLOC,
  SHF_EXECINSTR,
  SHF_TLS,
  SHF_WRITE,
  SHT_NOBITS,
  SHT_NOTE,
  SHT_STRTAB,
  type Headers,
  type SectionHeader,
} from './headers.js';

const PF_X = 1;
const PF_W = 2;
const PF_R = 4;
const ZERO_FILL_ALIGNMENT = 16;

/** Zero-filled thread-local data takes no room at its address. */
function isLoaded({ flags, type, size }: SectionHeader): boolean {
  return (flags & SHF_ALLOC) !== 0 && size > 0 && !(type === SHT_NOBITS && flags & SHF_TLS);
}

/** A debug file keeps every section header, but of the loaded sections' bytes only the notes. */
export function isDebugOnly({ sections }: Headers): boolean {
  const constant = sections.filter((s) => isLoaded(s) && s.type !== SHT_NOTE && !(s.flags & SHF_WRITE));
  const code = constant.filter(({ flags }) => flags & SHF_EXECINSTR);
  const telling = code.length > 0 ? code : constant;
  return telling.length > 0 && telling.every(({ type }) => type === SHT_NOBITS);
}

/** Gives an object's sections their file offsets as addresses. Zero-filled ones go after the file's end. */
export function placeObjectSections({ reader, sections }: Headers): void {
  let free = reader.size;
  for (const section of sections) {
    if (section.type === SHT_NOBITS) {
      free = alignUp(free, ZERO_FILL_ALIGNMENT);
      section.address = BigInt(free);
      free += section.size;
    } else {
      section.address = BigInt(section.offset);
    }
  }
}

function objectSegments({ sections }: Headers): Segment[] {
  return sections.filter(isLoaded).map(({ index, address, size, offset, type, flags }) => ({
    name: `section ${index}`,
    ...spanAt(address, size),
    offset,
    fileSize: type === SHT_NOBITS ? 0 : size,
    readable: true,
    writable: (flags & SHF_WRITE) !== 0,
    executable: (flags & SHF_EXECINSTR) !== 0,
  }));
}

function loadSegments({ programs }: Headers, debugOnly: boolean): Segment[] {
  const segments = programs.flatMap(({ type, address, memorySize, offset, fileSize, flags }, index) => {
    if (type !== PT_LOAD) return [];
    return {
      name: `segment ${index}`,
      start: address,
      end: address + memorySize,
      offset,
      // Some tools leave the program's own sizes in its debug file.
      fileSize: debugOnly ? 0 : fileSize,
      readable: (flags & PF_R) !== 0,
      writable: (flags & PF_W) !== 0,
      executable: (flags & PF_X) !== 0,
    };
  });
  if (segments.length === 0 && !debugOnly) throw malformed('the ELF file has no loadable segment');
  return segments;
}

export function readSegments(headers: Headers, debugOnly: boolean): Segment[] {
  const segments = headers.type === ET_REL ? objectSegments(headers) : loadSegments(headers, debugOnly);
  return arrangeSegments(headers.reader, segments);
}

export function readSections(headers: Headers): Section[] {
  const what = 'the section name table';
  const table = headers.namesIndex > 0 && linkedSection(headers, headers.namesIndex, [SHT_STRTAB], what);
  const names = table && new StringTable(sectionContent(headers, table, what), what);
  const relro = headers.programs.find(({ type }) => type === PT_GNU_RELRO);
  const isRelro = (start: bigint, size: number): boolean =>
    relro !== undefined && start >= relro.address && start + BigInt(size) <= relro.address + relro.memorySize;
  return headers.sections.filter(isLoaded).map(({ nameOffset, address, size, flags }) => ({
    name: names ? names.at(nameOffset) : '',
    ...spanAt(address, size),
    writable: (flags & SHF_WRITE) !== 0 && !isRelro(address, size),
    executable: (flags & SHF_EXECINSTR) !== 0,
  }));
}
