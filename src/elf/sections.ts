import type { Damage } from '../image/damage.js';
import type { Section } from '../image/image.js';
import { spanAt } from '../image/memory.js';
import { StringTable } from '../image/strings.js';
import {
  ET_REL,
  isLoaded,
  linkedSection,
  PF_W,
  PF_X,
  PT_GNU_RELRO,
  PT_LOAD,
  sectionContent,
  SHF_EXECINSTR,
  SHF_WRITE,
  SHT_NOBITS,
  SHT_STRTAB,
  type Headers,
  type ProgramHeader,
  type SectionHeader,
} from './headers.js';

function holds({ address, memorySize }: ProgramHeader, section: SectionHeader): boolean {
  return section.address >= address && section.address + BigInt(section.size) <= address + memorySize;
}

/** The segment that puts a section's bytes where its header says that they are. */
function segmentOf(loads: readonly ProgramHeader[], section: SectionHeader): ProgramHeader | undefined {
  return loads.findLast((load) => {
    if (!holds(load, section)) return false;
    const within = Number(section.address - load.address);
    // A linker gives zeros room in the file if other sections follow them, but never does so for code.
    if (section.type === SHT_NOBITS) return within >= load.fileSize || !(section.flags & SHF_EXECINSTR);
    return section.offset === load.offset + within;
  });
}

function nameTable(headers: Headers): StringTable | undefined {
  if (headers.namesIndex === 0) return undefined;
  const what = 'the section name table';
  const table = linkedSection(headers, headers.namesIndex, [SHT_STRTAB], what);
  return new StringTable(sectionContent(headers, table, what), what);
}

function describe(header: SectionHeader, name: string): Section {
  const { address, size, flags } = header;
  return {
    name,
    ...spanAt(address, size),
    writable: (flags & SHF_WRITE) !== 0,
    executable: (flags & SHF_EXECINSTR) !== 0,
  };
}

/** In a linked file, only the sections that the program headers bear out, with no more rights than those give. */
export function readSections(
  headers: Headers,
  debugOnly: boolean,
  damage: Damage,
  refuted: Section[] = [],
): Section[] {
  const listed = headers.sections.filter(isLoaded);
  if (headers.type === ET_REL) {
    const names = nameTable(headers);
    return listed.map((header) => describe(header, names?.at(header.nameOffset) ?? ''));
  }
  const names = damage.tolerate(() => nameTable(headers));
  const loads = headers.programs.filter(({ type }) => type === PT_LOAD);
  const relro = headers.programs.findLast(({ type }) => type === PT_GNU_RELRO);
  return listed.flatMap((header) => {
    const isNamed = names !== undefined && header.nameOffset <= names.size;
    if (names && !isNamed) damage.absorb(names.outside(header.nameOffset));
    const section = describe(header, isNamed ? names.at(header.nameOffset) : '');
    if (debugOnly) return section;
    const segment = segmentOf(loads, header);
    if (!segment) {
      damage.note(`the header of section ${header.index} disagrees with the program headers`);
      refuted.push(section);
      return [];
    }
    return {
      ...section,
      writable: section.writable && (segment.flags & PF_W) !== 0 && !(relro && holds(relro, header)),
      executable: section.executable && (segment.flags & PF_X) !== 0,
    };
  });
}
