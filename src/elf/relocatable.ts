import type { Division, InputSection, InputSymbol, Relocatable } from '../image/relocatable.js';
import { checkCoverage } from '../image/segments.js';
import { StringTable } from '../image/strings.js';
import { malformed } from '../io/errors.js';
import type { Fields, Reader } from '../io/reader.js';
import {
  checkEntrySize,
  linkedSection,
  readHeaders,
  sectionContent,
  SHF_ALLOC,
  SHF_EXECINSTR,
  SHF_WRITE,
  SHN_XINDEX,
  SHT_CREL,
  SHT_NOBITS,
  SHT_STRTAB,
  SHT_SYMTAB,
  SHT_SYMTAB_SHNDX,
  type Headers,
  type SectionHeader,
} from './headers.js';
import { describeMachine, EM_ARM, EM_MIPS, EM_PPC64, EM_SPARCV9 } from './machines.js';
import { isRelocationSection, sectionEntries } from './relocation-tables.js';

const SHF_MERGE = 0x10;
const SHF_STRINGS = 0x20;
const SHF_GROUP = 0x200;
const SHT_MIPS_REGINFO = 0x70000006;
const SHT_MIPS_OPTIONS = 0x7000000d;
const ODK_REGINFO = 1;
const SHN_LORESERVE = 0xff00;
const STT_FUNC = 2;
const STT_SECTION = 3;
const STT_ARM_TFUNC = 13;
const BINDINGS = ['local', 'global', 'weak'] as const;
const STO_PPC64_LOCAL_BIT = 5;
const FUNCTION_DESCRIPTOR_SIZE = 24;

type Sections = ReadonlyMap<number, InputSection>;

function wholeSection(headers: Headers, header: SectionHeader, what: string): Fields {
  return headers.reader.fields(header.offset, header.size, what);
}

function stringTable(headers: Headers, index: number, what: string): StringTable {
  const header = linkedSection(headers, index, [SHT_STRTAB], what);
  return new StringTable(sectionContent(headers, header, what), what);
}

function divisionOf(
  { machine }: Headers,
  { flags, entrySize }: SectionHeader,
  name: string,
): Division | undefined {
  // The linker drops unused function descriptors and TOC entries.
  if (machine === EM_PPC64 && name === '.opd')
    return { into: 'entries', entrySize: FUNCTION_DESCRIPTOR_SIZE };
  if (machine === EM_PPC64 && name === '.toc') return { into: 'entries', entrySize: 8 };
  if (!(flags & SHF_MERGE) || entrySize === 0) return undefined;
  return { into: flags & SHF_STRINGS ? 'strings' : 'entries', entrySize };
}

/** The last field of the register information, which n64 keeps as the first of its options. */
function mipsGlobalPointer(headers: Headers): bigint | undefined {
  const header = headers.sections.find(({ type }) => type === SHT_MIPS_REGINFO || type === SHT_MIPS_OPTIONS);
  if (headers.machine !== EM_MIPS || !header) return undefined;
  const content = wholeSection(headers, header, 'the register information');
  if (header.type === SHT_MIPS_REGINFO) return BigInt(content.u32(20) | 0);
  return content.u8(0) === ODK_REGINFO ? BigInt.asIntN(64, content.u64(32)) : undefined;
}

function readSections(headers: Headers): Sections {
  const names = stringTable(headers, headers.namesIndex, 'the section name table');
  const sections = new Map<number, InputSection>();
  const globalPointer = mipsGlobalPointer(headers);
  let total = 0;
  for (const header of headers.sections) {
    const { index, flags, type, size } = header;
    if (!(flags & SHF_ALLOC)) continue;
    const name = names.at(header.nameOffset);
    if (type !== SHT_NOBITS) checkCoverage('sections', (total += size), headers.reader);
    sections.set(index, {
      name,
      size,
      alignment: header.alignment || 1,
      content: type === SHT_NOBITS ? undefined : wholeSection(headers, header, `section ${name}`).bytes,
      executable: (flags & SHF_EXECINSTR) !== 0,
      writable: (flags & SHF_WRITE) !== 0,
      division: divisionOf(headers, header, name),
      replaceable: (flags & SHF_GROUP) !== 0 || name.startsWith('.gnu.linkonce.'),
      globalPointer,
      fixups: [],
      symbols: [],
    });
  }
  return sections;
}

function readSymbols(headers: Headers, sections: Sections): InputSymbol[] {
  const header = headers.sections.find(({ type }) => type === SHT_SYMTAB);
  if (!header) return [];
  const { machine, reader } = headers;
  const word = reader.layout.wordSize;
  const entrySize = 8 + 2 * word;
  checkEntrySize('the symbol table', header.entrySize, entrySize);
  const table = wholeSection(headers, header, 'the symbol table');
  const names = stringTable(headers, header.link, 'the string table');
  const extension = headers.sections.find(({ type }) => type === SHT_SYMTAB_SHNDX);
  const indexes = extension && wholeSection(headers, extension, 'the extended section indexes');

  return Array.from({ length: Math.floor(table.length / entrySize) }, (_, index) => {
    const at = index * entrySize;
    const infoAt = at + (word === 8 ? 4 : 12);
    const [info, other, number] = [table.u8(infoAt), table.u8(infoAt + 1), table.u16(infoAt + 2)];
    const extended = number === SHN_XINDEX ? indexes?.u32(4 * index) : undefined;
    const section = sections.get(number < SHN_LORESERVE ? number : (extended ?? -1));
    const [type, value] = [info & 0xf, section ? table.size(at + word) : 0];
    const oldThumb = machine === EM_ARM && type === STT_ARM_TFUNC;
    const isFunction = type === STT_FUNC || oldThumb;
    const thumb = oldThumb || (machine === EM_ARM && isFunction && value % 2 === 1);
    const symbol: InputSymbol = {
      name: (type === STT_SECTION && section?.name) || names.at(table.u32(at)),
      section,
      offset: thumb ? value - (value % 2) : value,
      kind: isFunction ? 'function' : type === STT_SECTION ? 'section' : 'other',
      binding: BINDINGS[info >> 4] ?? 'global',
      thumb,
      localEntry: machine === EM_PPC64 ? ((1 << (other >> STO_PPC64_LOCAL_BIT)) >> 2) << 2 : 0,
    };
    if (type !== STT_SECTION) section?.symbols.push(symbol);
    return symbol;
  });
}

/** MIPS64 chains up to three types in one entry. They are kept together, the first in the lowest byte. */
function mipsTypes(table: Reader, at: number): number {
  const types = table.fields(at + 13, 3, 'a relocation');
  return types.u8(2) | (types.u8(1) << 8) | (types.u8(0) << 16);
}

function readFixups(headers: Headers, sections: Sections, symbols: readonly InputSymbol[]): void {
  const { machine, reader } = headers;
  const isMips64 = machine === EM_MIPS && reader.layout.wordSize === 8;
  let total = 0;
  for (const header of headers.sections) {
    const section = sections.get(header.info);
    if (!section || !isRelocationSection(header)) continue;
    const what = `the relocation table of ${section.name}`;
    checkCoverage('relocation sections', (total += header.size), reader);
    const table = sectionContent(headers, header, what).cached();
    let at = 0;
    for (const entry of sectionEntries(headers, header, what, () => true)) {
      const type = isMips64 && header.type !== SHT_CREL ? mipsTypes(table, at) : entry.type;
      const hasTypeData = machine === EM_SPARCV9 && header.type !== SHT_CREL;
      const secondAddend = hasTypeData ? table.fields(at + 12, 4, what).u32(0) >> 8 : 0;
      at += header.entrySize;
      if (type === 0) continue;
      const symbol = symbols[entry.symbol];
      if (!symbol)
        throw malformed(`${what} uses symbol ${entry.symbol}, but there are only ${symbols.length}`);
      const addend =
        entry.addend === undefined ? undefined : BigInt.asIntN(8 * reader.layout.wordSize, entry.addend);
      section.fixups.push({ offset: Number(entry.offset), type, symbol, addend, secondAddend });
    }
  }
}

/** On ppc64 ELFv1 a function's symbol is at its descriptor. This gives its code the name too. */
function nameDescribedCode({ symbols, fixups }: InputSection): void {
  const entries = new Map(fixups.map((fixup) => [fixup.offset, fixup]));
  for (const symbol of [...symbols]) {
    const { symbol: code, addend = 0n } = entries.get(symbol.offset) ?? {};
    const offset = (code?.offset ?? 0) + Number(addend);
    code?.section?.symbols.push({ ...symbol, section: code.section, offset, binding: 'local' });
  }
}

/** Reads a file that is known to be an ELF object. */
export function readElfRelocatable(file: Reader): Relocatable {
  const headers = readHeaders(file);
  const { layout } = headers.reader;
  const sections = readSections(headers);
  readFixups(headers, sections, readSymbols(headers, sections));
  for (const section of sections.values()) {
    if (headers.machine === EM_PPC64 && section.name === '.opd') nameDescribedCode(section);
  }
  return {
    format: 'elf',
    ...describeMachine(headers.machine, layout),
    layout,
    sections: [...sections.values()],
  };
}
