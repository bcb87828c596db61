import { checkLimit } from '../io/errors.js';
import type { Fields, Reader } from '../io/reader.js';
import { entrySkipper, type Damage } from './damage.js';
import type { AddressRange, ImageSymbol, SymbolTable } from './image.js';
import { lazy } from './lazy.js';
import { LIMITS } from './limits.js';
import { contains } from './memory.js';
import { sieveFor, siftEntries, type Sieve } from './sieve.js';
import { isMarked, type StringTable } from './strings.js';

/** What the caller wants. A table may use it to skip entries cheaply; an exact test follows. */
export interface SymbolQuery {
  readonly fragments?: readonly string[];
  readonly sieve?: Sieve;
  readonly unwanted?: AddressRange | undefined;
}

export type SymbolSource = (query: SymbolQuery) => Iterable<ImageSymbol>;

/** A table of equal entries that each start with a 32-bit name offset, as in ELF and Mach-O. */
export interface EntryTable {
  readonly entries: Reader;
  readonly entrySize: number;
  readonly strings: StringTable;
  /** Where an entry holds its address, if it holds it as it is. */
  readonly addressAt: number | undefined;
  /** `undefined` for an entry that defines no address. */
  decode(run: Fields, at: number, index: number): ImageSymbol | undefined;
}

/** The hot loop of a look-up: a plain function, so that the engine optimises it early. */
function markedEntries(run: Fields, { entrySize, strings }: EntryTable, marks: Uint8Array): number[] {
  const found: number[] = [];
  const fields = run.int32s();
  const { length } = fields;
  const { size } = strings;
  for (let index = 0, step = entrySize >> 2; index < length; index += step) {
    const name = (fields[index] ?? 0) >>> 0;
    // The caller reports a name that lies outside the table.
    if (name > size || (marks[name >>> 3] !== 0 && isMarked(marks, name))) found.push(4 * index);
  }
  return found;
}

/** There may be thousands, so it makes no bigint. Past 4 GiB it keeps them all, which is allowed. */
function placesOutside(range: AddressRange, run: Fields, places: number[], addressAt: number): number[] {
  const [start, end, { view }] = [Number(range.start), Number(range.end), run];
  const { littleEndian, wordSize } = run.layout;
  const [lowAt, highAt] = littleEndian ? [addressAt, addressAt + 4] : [addressAt + wordSize - 4, addressAt];
  return places.filter((at) => {
    const low = view.getUint32(at + lowAt, littleEndian);
    return low < start || low >= end || (wordSize === 8 && view.getUint32(at + highAt) !== 0);
  });
}

/** With `damage`, for a table that no loader reads: an entry that makes no sense is noted and skipped. */
export function entrySource(table: EntryTable, damage?: Damage): SymbolSource {
  const { entries, entrySize, strings, addressAt } = table;
  const source: SymbolSource = function* ({ fragments, sieve, unwanted }) {
    const marks = fragments && strings.offsetsContaining(fragments);
    if (fragments && !marks) return;
    const skip = entrySkipper(damage);
    let first = 0;
    for (const run of entries.entries(entrySize, 'the symbol table')) {
      const count = run.length / entrySize;
      let places: number[];
      if (marks) places = markedEntries(run, table, marks);
      else if (sieve && addressAt !== undefined) places = siftEntries(run, entrySize, addressAt, sieve);
      else places = Array.from({ length: count }, (_, index) => index * entrySize);
      if (unwanted && addressAt !== undefined) places = placesOutside(unwanted, run, places, addressAt);
      for (const at of places) {
        let symbol: ImageSymbol | undefined;
        try {
          if (run.u32(at) > strings.size) throw strings.outside(run.u32(at));
          symbol = table.decode(run, at, first + at / entrySize);
        } catch (error) {
          skip(error);
        }
        if (symbol) yield symbol;
      }
      first += count;
    }
  };
  return damage ? (query) => damage.upToFault(source(query)) : source;
}

/** Joins an image's tables, which are located on first use. An earlier table's entry wins. */
export function symbolTable(locate: () => readonly SymbolSource[]): SymbolTable {
  const sources = lazy(locate);
  return {
    find(fragments, unwanted) {
      const found = new Map<string, ImageSymbol>();
      let count = 0;
      let nameBytes = 0;
      for (const source of sources()) {
        for (const symbol of source({ fragments, unwanted })) {
          if (!fragments.some((fragment) => symbol.name.includes(fragment))) continue;
          checkLimit('matching symbols', ++count, LIMITS.matchingSymbols);
          checkLimit('bytes of matching names', (nameBytes += symbol.name.length), LIMITS.matchingNameBytes);
          const key = `${symbol.address} ${symbol.name}`;
          if (!found.has(key)) found.set(key, symbol);
        }
      }
      return [...found.values()];
    },
    *all(within) {
      for (const source of sources()) {
        for (const symbol of source(within ? { sieve: sieveFor(within) } : {})) {
          if (!within || within.some((range) => contains(range, symbol.address))) yield symbol;
        }
      }
    },
  };
}

/** Mach-O and i386 COFF put an underscore before every C name. */
export function withoutUnderscore(name: string): string {
  return name.startsWith('_') ? name.slice(1) : name;
}
