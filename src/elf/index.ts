import type { Image } from '../image/image.js';
import { lazy } from '../image/lazy.js';
import { relocationsWithin } from '../image/relocations.js';
import { AddressSpace } from '../image/segments.js';
import { entrySource, symbolTable } from '../image/symbols.js';
import type { Reader } from '../io/reader.js';
import { Dynamic } from './dynamic.js';
import {
  ET_DYN,
  ET_EXEC,
  ET_REL,
  PT_INTERP,
  readHeaders,
  SHT_DYNSYM,
  SHT_SYMTAB,
  type Headers,
} from './headers.js';
import { isDebugOnly, placeObjectSections, readSections, readSegments } from './layout.js';
import { elfLoaderView, loadedSymbols } from './loader.js';
import { describeMachine, EM_PPC64 } from './machines.js';
import { readBuildId } from './notes.js';
import { dynamicRelocations, sectionRelocations } from './relocations.js';
import { dynamicSymbols, sectionSymbols, type ElfSymbols } from './symbols.js';

const ELF_MAGIC = '\x7fELF';
const DF_1_PIE = 0x8000000n;
const EF_PPC64_ABI = 3;

function kindOf({ type, programs }: Headers, dynamic: () => Dynamic | undefined): Image['kind'] {
  if (type !== ET_DYN) return type === ET_REL ? 'object' : 'executable';
  if ((dynamic()?.get('FLAGS_1') ?? 0n) & DF_1_PIE) return 'executable';
  // Older linkers set no flag. The C library asks for an interpreter too, but has a name.
  const interpreted = programs.some((header) => header.type === PT_INTERP);
  return interpreted && dynamic()?.get('SONAME') === undefined ? 'executable' : 'library';
}

function usesFunctionDescriptors({ machine, flags, reader }: Headers): boolean {
  const abi = flags & EF_PPC64_ABI;
  return machine === EM_PPC64 && (abi === 1 || (abi === 0 && !reader.layout.littleEndian));
}

function symbolTables(headers: Headers, dynamic: () => Dynamic | undefined): ElfSymbols[] {
  const [full, exported] = [SHT_SYMTAB, SHT_DYNSYM].map((wanted) => {
    const section = headers.sections.find(({ type }) => type === wanted);
    return section && sectionSymbols(headers, section);
  });
  const tables = [full, exported].filter((table) => table !== undefined);
  const loaded = exported ? undefined : dynamic();
  if (loaded?.get('SYMTAB') !== undefined) tables.push(dynamicSymbols(headers, loaded, loaded.symbolCount()));
  return tables;
}

export function readElf(file: Reader, magic: Buffer): Image[] | undefined {
  if (magic.toString('latin1', 0, 4) !== ELF_MAGIC) return undefined;
  const headers = readHeaders(file);
  const { reader, type, machine, entry } = headers;
  if (type === ET_REL) placeObjectSections(headers);
  const debugOnly = isDebugOnly(headers);
  const segments = readSegments(headers, debugOnly);
  const space = new AddressSpace(reader, segments);
  const dynamic = lazy(() => {
    const table = debugOnly || type === ET_REL ? undefined : new Dynamic(headers, space);
    return table?.isEmpty ? undefined : table;
  });
  const lowest = segments[0];
  const base = lowest && lowest.start >= lowest.offset ? lowest.start - BigInt(lowest.offset) : 0n;
  const image: Image = {
    format: 'elf',
    ...describeMachine(machine, reader.layout),
    layout: reader.layout,
    kind: kindOf(headers, dynamic),
    reader,
    segments,
    sections: readSections(headers),
    placement: { base: type === ET_REL ? 0n : base, moves: type === ET_EXEC ? 'never' : 'always' },
    entryPoint: type === ET_REL || entry === 0n ? undefined : entry,
    usesFunctionDescriptors: usesFunctionDescriptors(headers),
    encrypted: [],
    debugOnly,
    symbols: symbolTable(() => symbolTables(headers, dynamic).map(entrySource)),
    loader: elfLoaderView(
      () => image,
      dynamic,
      lazy(() => loadedSymbols(headers, dynamic())),
    ),
    damage: () => [],
    buildId: () => readBuildId(headers),
    relocations: (within) =>
      relocationsWithin(within, (sieve) => {
        if (debugOnly) return [];
        const table = dynamic();
        return table ? dynamicRelocations(headers, table, sieve) : sectionRelocations(headers, space, sieve);
      }),
    signature: () => undefined,
    followUpEdits: () => [],
  };
  return [image];
}
