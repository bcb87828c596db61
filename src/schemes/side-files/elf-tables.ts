import type { Image } from '../../image/image.js';
import type { Fields } from '../../io/reader.js';
import type { FileSpan } from '../module.js';

/** An ELF file's tables as a check that opens its own file reads them, loaded or not. */

/** No library that checks itself has more, and it keeps a damaged count cheap. */
const MAX_ENTRIES = 4096;

export interface StoredSection extends FileSpan {
  readonly name: string;
  readonly type: number;
  readonly flags: number;
  readonly address: number;
}

function header({ reader, layout }: Image): Fields {
  return reader.fields(0, 40 + 3 * layout.wordSize, 'the ELF header');
}

/** e_shoff, and e_shentsize with e_shnum and e_shstrndx. */
export function sectionHeaderFields({ layout: { wordSize } }: Image): FileSpan[] {
  return [
    { offset: 24 + 2 * wordSize, length: wordSize },
    { offset: 34 + 3 * wordSize, length: 6 },
  ];
}

/** Empty if the table is not whole in the file. */
function entries({ reader }: Image, offset: number, count: number, size: number): Fields[] {
  if (offset === 0 || count > MAX_ENTRIES || !reader.contains(offset, count * size)) return [];
  const table = reader.fields(offset, count * size, 'a table of headers');
  return Array.from({ length: count }, (_, index) => table.slice(index * size, size, 'a header'));
}

/** The largest p_offset + p_filesz of any program header. */
export function endOfSegments(image: Image): number {
  const [elf, word] = [header(image), image.layout.wordSize];
  const programs = entries(image, elf.size(24 + word), elf.u16(32 + 3 * word), 8 + 6 * word);
  return Math.max(0, ...programs.map((program) => program.size(word) + program.size(4 * word)));
}

/** The sections whose bytes lie in the file. */
export function storedSections(image: Image): StoredSection[] {
  if (image.format !== 'elf') return [];
  const { reader } = image;
  const [elf, word] = [header(image), image.layout.wordSize];
  if (elf.u16(34 + 3 * word) !== 16 + 6 * word) return [];
  const headers = entries(image, elf.size(24 + 2 * word), elf.u16(36 + 3 * word), 16 + 6 * word);
  const namesOffset = headers[elf.u16(38 + 3 * word)]?.size(8 + 2 * word) ?? reader.size;
  const names = reader.cached();
  const nameAt = (offset: number): string =>
    offset < reader.size
      ? names.fields(offset, Math.min(64, reader.size - offset), 'a name').string(0, 64)
      : '';
  return headers
    .map((section) => ({
      name: nameAt(namesOffset + section.u32(0)),
      type: section.u32(4),
      flags: section.size(8),
      address: section.size(8 + word),
      offset: section.size(8 + 2 * word),
      length: section.size(8 + 3 * word),
    }))
    .filter(({ offset, length }) => reader.contains(offset, length));
}

export const PRELINKED =
  'the file is prelinked, and the check hashes it as it was before; undo that with `prelink -u`, and try again';

export function isPrelinked(image: Image): boolean {
  return storedSections(image).some(({ name }) => name === '.gnu.prelink_undo');
}
