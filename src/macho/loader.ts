import { readFunctionTables } from '../image/function-tables.js';
import type { Image, SymbolTable } from '../image/image.js';
import { lazy } from '../image/lazy.js';
import { LIMITS } from '../image/limits.js';
import { matchesAny, type Initializer, type Initializers, type LoaderView } from '../image/loader.js';
import { lengthOf } from '../image/memory.js';
import { checkLimit } from '../io/errors.js';
import type { Fields } from '../io/reader.js';
import { MH_PRELOAD } from './commands.js';
import { SECTION_TYPE, type SectionHeader, type Slice } from './layout.js';

const S_MOD_INIT_FUNC_POINTERS = 0x9;
const S_INIT_FUNC_OFFSETS = 0x16;
/** Linkers write one of each kind. */
const MAX_INIT_SECTIONS = 16;
const MAX_INIT_OFFSETS = 65_536;
const NEEDED_COMMANDS = [
  'LC_LOAD_DYLIB',
  'LC_LOAD_WEAK_DYLIB',
  'LC_REEXPORT_DYLIB',
  'LC_LOAD_UPWARD_DYLIB',
] as const;

function dylibName(command: Fields): string {
  return command.string(command.u32(8), LIMITS.nameLength);
}

function offsetFunctions({ space, base }: Slice, section: SectionHeader): Initializer[] {
  const count = Math.floor(lengthOf(section) / 4);
  checkLimit('initializers', count, MAX_INIT_OFFSETS);
  const offsets = space.table(section.start, 4 * count, section.name).fields(0, 4 * count, section.name);
  return Array.from({ length: count }, (_, index) => ({
    address: base + BigInt(offsets.u32(4 * index)),
    table: section.name,
    certain: true,
  }));
}

/** Unlike an ELF loader, dyld reads the section headers. */
function initializersOf(image: Image, slice: Slice): Initializers {
  const { commands, sectionHeaders } = slice;
  const [pointers = [], offsets = []] = [S_MOD_INIT_FUNC_POINTERS, S_INIT_FUNC_OFFSETS].map((type) =>
    sectionHeaders.filter(({ flags, start, end }) => start < end && (flags & SECTION_TYPE) === type),
  );
  checkLimit('sections of initializers', pointers.length + offsets.length, MAX_INIT_SECTIONS);
  const routines = [...commands.all('LC_ROUTINES'), ...commands.all('LC_ROUTINES_64')];
  const { functions, complete } = readFunctionTables(
    image,
    pointers.map((section) => ({ ...section, certain: true })),
  );
  return {
    functions: [
      ...routines.map((command) => ({ address: command.word(8), table: 'LC_ROUTINES', certain: true })),
      ...functions,
      ...offsets.flatMap((section) => offsetFunctions(slice, section)),
    ],
    complete: complete && commands.fileType !== MH_PRELOAD,
  };
}

function importedNames(image: Image, fragments: readonly string[] | undefined): string[] {
  const names = new Set<string>();
  for (const { kind, symbol } of image.relocations()) {
    if (kind === 'internal' || symbol === undefined || !matchesAny(symbol, fragments)) continue;
    checkLimit('imports', names.add(symbol).size, LIMITS.imports);
  }
  return [...names];
}

export function machOLoaderView(image: () => Image, slice: Slice, exports: SymbolTable): LoaderView {
  const { commands } = slice;
  return {
    libraryName: () => commands.all('LC_ID_DYLIB').map(dylibName)[0],
    neededLibraries: () => NEEDED_COMMANDS.flatMap((name) => commands.all(name).map(dylibName)),
    imports: (fragments) => importedNames(image(), fragments).map((name) => ({ name })),
    exports,
    initializers: lazy(() => initializersOf(image(), slice)),
  };
}
