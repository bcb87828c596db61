import {
  constructorLists,
  countFunctionPointers,
  readFunctionTables,
  storedWords,
  type FunctionTable,
} from '../image/function-tables.js';
import type { Image } from '../image/image.js';
import { lazy } from '../image/lazy.js';
import { LIMITS } from '../image/limits.js';
import { matchesAny, type ImportedName, type Initializers, type LoaderView } from '../image/loader.js';
import { spanAt, take } from '../image/memory.js';
import { symbolTable } from '../image/symbols.js';
import { checkLimit } from '../io/errors.js';
import type { Directories } from './directories.js';
import { exportSource } from './exports.js';
import { importDescriptors, importSlots } from './imports.js';

const EXPORT_NAME_AT = 12;
/** AddressOfCallBacks is the fourth word of the TLS directory. */
const TLS_CALLBACKS_INDEX = 3;

function tlsCallbacks(image: Image, directories: Directories): FunctionTable[] {
  const entry = directories.optional.directory('TLS');
  const fields = entry
    ? take(storedWords(image, directories.address(entry.address)), TLS_CALLBACKS_INDEX + 1)
    : [];
  const start = fields[TLS_CALLBACKS_INDEX];
  if (!start) return [];
  let count = 0;
  for (const word of storedWords(image, start)) {
    if (word === 0n) break;
    count++;
  }
  return [{ name: 'TLS callbacks', certain: true, ...spanAt(start, count * image.layout.wordSize) }];
}

/** The `.CRT$X*` arrays: in a section of their own, or where MSVC puts them, after the import addresses. */
function runTimeArrays(image: Image, directories: Directories): FunctionTable[] {
  const table = { name: '.CRT', certain: false };
  const section = image.sections.find(({ name }) => name === '.CRT');
  if (section) return [{ ...table, start: section.start, end: section.end }];
  const imports = directories.optional.directory('import address');
  if (!imports) return [];
  const start = directories.address(imports.address + imports.size);
  return [{ ...table, ...spanAt(start, countFunctionPointers(image, start) * image.layout.wordSize) }];
}

function initializersOf(image: Image, directories: Directories): Initializers {
  const { functions } = readFunctionTables(image, [
    ...tlsCallbacks(image, directories),
    ...runTimeArrays(image, directories),
    ...constructorLists(image, image.segments, '__CTOR_LIST__'),
  ]);
  return { functions, complete: false };
}

function importsOf(directories: Directories, fragments: readonly string[] | undefined): ImportedName[] {
  const found: ImportedName[] = [];
  for (const { name, libraryNameAt } of importSlots(directories, () => true)) {
    if (!matchesAny(name, fragments)) continue;
    const library = directories.name(libraryNameAt, 'the name of a DLL');
    checkLimit('imports', found.push({ name, library }), LIMITS.imports);
  }
  return found;
}

export function peLoaderView(image: () => Image, directories: Directories): LoaderView {
  return {
    libraryName() {
      const entry = directories.optional.directory('export');
      const what = 'the export table';
      const nameAt = entry && directories.from(entry.address, what).fields(EXPORT_NAME_AT, 4, what).u32(0);
      return nameAt ? directories.name(nameAt, 'the name of the DLL') : undefined;
    },
    neededLibraries: () =>
      take(importDescriptors(directories), LIMITS.neededLibraries).map(({ nameAt }) =>
        directories.name(nameAt, 'the name of a DLL'),
      ),
    imports: (fragments) => importsOf(directories, fragments),
    exports: symbolTable(() => [exportSource(directories)]),
    initializers: lazy(() => initializersOf(image(), directories)),
  };
}
