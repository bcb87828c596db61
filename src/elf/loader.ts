import { constructorLists, readFunctionTables, type FunctionTable } from '../image/function-tables.js';
import type { Image } from '../image/image.js';
import { lazy } from '../image/lazy.js';
import { LIMITS } from '../image/limits.js';
import { matchesAny, type Initializers, type LoaderView } from '../image/loader.js';
import { entrySource, symbolTable } from '../image/symbols.js';
import { checkLimit } from '../io/errors.js';
import type { Dynamic } from './dynamic.js';
import type { Headers } from './headers.js';
import { dynamicRelocations } from './relocations.js';
import { dynamicSymbols, type ElfSymbols } from './symbols.js';

const DF_SYMBOLIC = 0x2n;
const SYMBOLIC_ONLY = Object.assign(() => true, { symbolicOnly: true });
const ARRAY_TAGS = ['PREINIT_ARRAY', 'INIT_ARRAY'] as const;
const ARRAY_SECTIONS = ['.preinit_array', '.init_array'];

function dynamicArrays(dynamic: Dynamic): FunctionTable[] {
  return ARRAY_TAGS.flatMap((tag) => {
    const [start, size] = [dynamic.get(tag), dynamic.get(`${tag}SZ`)];
    if (start === undefined || !size) return [];
    return { name: `DT_${tag}`, start, end: start + size, certain: true };
  });
}

/** Only a static program's own code knows where its arrays are. */
function sectionArrays({ sections }: Image): FunctionTable[] {
  return ARRAY_SECTIONS.flatMap((wanted) => {
    const section = sections.find(({ name }) => name === wanted);
    return section ? { ...section, certain: false } : [];
  });
}

function initializersOf(image: Image, dynamic: Dynamic | undefined): Initializers {
  const init = dynamic?.get('INIT');
  // It is `_init` that walks .ctors.
  const writable = init !== undefined || !dynamic ? image.segments.filter((segment) => segment.writable) : [];
  const { functions, complete } = readFunctionTables(image, [
    ...(dynamic ? dynamicArrays(dynamic) : sectionArrays(image)),
    ...constructorLists(image, writable, '.ctors'),
  ]);
  const first = init ? [{ address: init, table: 'DT_INIT', certain: true }] : [];
  return { functions: [...first, ...functions], complete: complete && dynamic !== undefined };
}

/** The dynamic symbols as the loader finds them: through PT_DYNAMIC, whatever the section headers say. */
export function loadedSymbols(headers: Headers, dynamic: Dynamic | undefined): ElfSymbols | undefined {
  if (dynamic?.get('SYMTAB') === undefined) return undefined;
  return dynamicSymbols(headers, dynamic, dynamic.symbolCount());
}

function importedNames(
  headers: Headers,
  dynamic: Dynamic | undefined,
  symbols: ElfSymbols | undefined,
  fragments: readonly string[] | undefined,
): string[] {
  if (!dynamic || !symbols) return [];
  if (symbols.entries.size > symbols.entrySize) return symbols.undefinedNames(fragments);
  // Where nothing is exported, GNU ld's hash table counts no symbol, and only the relocations lead to them.
  const names = new Set<string>();
  for (const { kind, symbol } of dynamicRelocations(headers, dynamic, SYMBOLIC_ONLY)) {
    if (kind === 'internal' || symbol === undefined || !matchesAny(symbol, fragments)) continue;
    checkLimit('imports', names.add(symbol).size, LIMITS.imports);
  }
  return [...names];
}

function* interposableNames(
  headers: Headers,
  dynamic: Dynamic,
): Generator<{ name: string; address: bigint }> {
  if (dynamic.get('SYMBOLIC') !== undefined || (dynamic.get('FLAGS') ?? 0n) & DF_SYMBOLIC) return;
  for (const { symbol: name, target: address } of dynamicRelocations(headers, dynamic, SYMBOLIC_ONLY)) {
    if (name !== undefined && address !== undefined) yield { name, address };
  }
}

export function elfLoaderView(
  headers: Headers,
  image: () => Image,
  dynamic: () => Dynamic | undefined,
  symbols: () => ElfSymbols | undefined,
): LoaderView {
  return {
    libraryName: () => dynamic()?.names('SONAME').at(-1),
    neededLibraries: () => dynamic()?.names('NEEDED') ?? [],
    imports: (fragments) => importedNames(headers, dynamic(), symbols(), fragments).map((name) => ({ name })),
    exports: symbolTable(() => {
      const table = symbols();
      return table ? [entrySource(table)] : [];
    }),
    initializers: lazy(() => initializersOf(image(), dynamic())),
    interposable() {
      // A program's own definitions come first in every search.
      const table = image().kind === 'library' ? dynamic() : undefined;
      return table ? interposableNames(headers, table) : [];
    },
  };
}
