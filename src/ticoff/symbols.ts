import type { ImageSymbol, Segment, SymbolTable } from '../image/image.js';
import { symbolTable } from '../image/symbols.js';
import { nameAt, SYMBOL_SIZE, type Headers } from './headers.js';

const C_EXT = 2;
/** The compiler puts an underscore before each C name. The rest are sections and its own labels. */
const C_NAME = /^_[a-z]/i;

function* readSymbols(headers: Headers, placed: readonly (Segment | undefined)[]): Generator<ImageSymbol> {
  let at = 0;
  for (const run of headers.symbols.entries(SYMBOL_SIZE, 'the symbol table')) {
    for (; at < run.length; at += SYMBOL_SIZE * (1 + run.u8(at + 17))) {
      const index = run.u16(at + 12) - 1;
      const [section, segment] = [headers.sections[index], placed[index]];
      if (!section || !segment) continue;
      const name = nameAt(run, at, headers.strings);
      if (!C_NAME.test(name)) continue;
      yield {
        name: name.slice(1),
        address: BigInt.asUintN(32, run.word(at + 8) - section.start + segment.start),
        size: 0,
        kind: segment.executable ? 'other' : 'object',
        thumb: false,
        local: run.u8(at + 16) !== C_EXT,
      };
    }
    // Auxiliary entries may reach into the next run.
    at -= run.length;
  }
}

export function readSymbolTable(headers: Headers, placed: readonly (Segment | undefined)[]): SymbolTable {
  const table = symbolTable(() => [() => readSymbols(headers, placed)]);
  return {
    all: table.all,
    // Global symbols come last, so the last of a name is the one that the linker bound.
    find: (fragments) => [...new Map(table.find(fragments).map((symbol) => [symbol.name, symbol])).values()],
  };
}
