import { checkEntrySize, readLayout } from '../elf/headers.js';
import type { Layout, Reader } from '../io/reader.js';

/** An ELF header as far as a loader reads it. A dump and a loaded image have no sections to go by. */

export const ELF64_HEADER_SIZE = 64;
const PN_XNUM = 0xffff;

export interface TablePlace {
  readonly layout: Layout;
  readonly type: number;
  readonly offset: number;
  readonly count: number;
  readonly entrySize: number;
}

export function locateProgramHeaders(file: Reader): TablePlace {
  const layout = readLayout(file);
  const reader = file.withLayout(layout);
  const word = layout.wordSize;
  const header = reader.fields(0, 40 + 3 * word, 'the ELF header');
  const entrySize = 8 + 6 * word;
  checkEntrySize('the program header table', header.u16(30 + 3 * word), entrySize);
  let count = header.u16(32 + 3 * word);
  if (count === PN_XNUM) {
    // The true count is the first section's sh_info.
    count = reader.fields(header.size(24 + 2 * word) + 12 + 4 * word, 4, 'the first section header').u32(0);
  }
  return { layout, type: header.u16(16), offset: header.size(24 + word), count, entrySize };
}
