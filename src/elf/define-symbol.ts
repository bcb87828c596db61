import type { Section } from '../image/image.js';
import { StringTable } from '../image/strings.js';
import type { Edit } from '../io/edits.js';
import {
  ET_REL,
  linkedSection,
  sectionContent,
  SHF_ALLOC,
  SHT_STRTAB,
  SHT_SYMTAB,
  type Headers,
} from './headers.js';

const SHN_UNDEF = 0;
const SHN_LORESERVE = 0xff00;
/** STB_GLOBAL and STT_SECTION. */
const GLOBAL_SECTION = 0x13;
const ELF64_SYM_SIZE = 24;
const ST_INFO = 4;
const ST_SHNDX = 6;

/** See `Image.defineSymbol`. Only 64-bit kernel modules need it. */
export function defineSymbol(headers: Headers, name: string, { start }: Section): Edit[] | undefined {
  const { reader, sections, type } = headers;
  const table = sections.find((each) => each.type === SHT_SYMTAB);
  const home = sections.find(
    ({ address, size, flags }) => address === start && size > 0 && flags & SHF_ALLOC,
  );
  if (type !== ET_REL || reader.layout.wordSize !== 8 || !table || !home || home.index >= SHN_LORESERVE)
    return undefined;
  const what = 'the string table';
  const names = new StringTable(
    sectionContent(headers, linkedSection(headers, table.link, [SHT_STRTAB], what), what),
    what,
  );
  const entries = reader.fields(table.offset, table.size, 'the symbol table');
  for (let at = ELF64_SYM_SIZE; at + ELF64_SYM_SIZE <= entries.length; at += ELF64_SYM_SIZE) {
    if (entries.u16(at + ST_SHNDX) !== SHN_UNDEF || names.at(entries.u32(at)) !== name) continue;
    const bytes = Buffer.of(GLOBAL_SECTION, entries.u8(at + ST_INFO + 1), 0, 0);
    if (reader.layout.littleEndian) bytes.writeUInt16LE(home.index, ST_SHNDX - ST_INFO);
    else bytes.writeUInt16BE(home.index, ST_SHNDX - ST_INFO);
    return [{ offset: reader.base + table.offset + at + ST_INFO, bytes, purpose: 'symbol' }];
  }
  return undefined;
}
