import { malformed } from '../io/errors.js';
import type { Fields, Reader } from '../io/reader.js';

const BLOCK_HEADER_SIZE = 8;
export const BLOCK_SPAN = 4096;

/** The entries for one page. Base relocations and dynamic value relocations are both grouped so. */
export interface Block {
  /** Relative to the image's base. */
  readonly page: number;
  readonly entries: Fields;
}

export function* relocationBlocks(
  table: Reader,
  isWanted: (page: number) => boolean,
  what: string,
): Generator<Block> {
  for (let at = 0; table.contains(at, BLOCK_HEADER_SIZE);) {
    const header = table.fields(at, BLOCK_HEADER_SIZE, what);
    const [page, size] = [header.u32(0), header.u32(4)];
    if (size === 0) return;
    if (size < BLOCK_HEADER_SIZE) throw malformed(`${what} has the impossible size ${size}`);
    table.check(at, size, what);
    if (isWanted(page))
      yield { page, entries: table.fields(at + BLOCK_HEADER_SIZE, size - BLOCK_HEADER_SIZE, what) };
    at += size;
  }
}
