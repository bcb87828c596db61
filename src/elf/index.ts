import { Damage } from '../image/damage.js';
import type { Image, Placement, Section } from '../image/image.js';
import { lazy } from '../image/lazy.js';
import { relocationsWithin } from '../image/relocations.js';
import { AddressSpace } from '../image/segments.js';
import { entrySource, symbolTable, type SymbolSource } from '../image/symbols.js';
import type { Reader } from '../io/reader.js';
import { codeFromBolt } from './bolt.js';
import { isDebugOnly } from './debug-file.js';
import { defineSymbol } from './define-symbol.js';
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
import { placeObjectSections, readSegments, relroOf } from './layout.js';
import { elfLoaderView, loadedSymbols } from './loader.js';
import { describeMachine, EM_PPC64 } from './machines.js';
import { readModuleSignature } from './module-signature.js';
import { endOfLeadingNotes, readBuildId } from './notes.js';
import { dynamicRelocations, sectionRelocations } from './relocations.js';
import { readSections } from './sections.js';
import { sectionSymbols, type ElfSymbols } from './symbols.js';

const ELF_MAGIC = '\x7fELF';
const DF_1_PIE = 0x8000000n;
const EF_PPC64_ABI = 3;
const LOWEST_MAPPABLE_ADDRESS = 0x10000n;

function kindOf({ type, programs }: Headers, dynamic: () => Dynamic | undefined): Image['kind'] {
  if (type !== ET_DYN) return type === ET_REL ? 'object' : 'executable';
  if ((dynamic()?.get('FLAGS_1') ?? 0n) & DF_1_PIE) return 'executable';
  // Older linkers set no flag. The C library asks for an interpreter too, but has a name.
  const interpreted = programs.some((header) => header.type === PT_INTERP);
  return interpreted && dynamic()?.get('SONAME') === undefined ? 'executable' : 'library';
}

function mobility(type: number, kind: Image['kind'], base: bigint): Placement['moves'] {
  if (type === ET_EXEC) return 'never';
  // A loader first tries the address that a library was linked for. The kernel never does so for a program.
  return kind === 'library' && base >= LOWEST_MAPPABLE_ADDRESS ? 'maybe' : 'always';
}

function usesFunctionDescriptors({ machine, flags, reader }: Headers): boolean {
  const abi = flags & EF_PPC64_ABI;
  return machine === EM_PPC64 && (abi === 1 || (abi === 0 && !reader.layout.littleEndian));
}

function listedSymbols(headers: Headers, wanted: number, damage: Damage): SymbolSource[] {
  const section = headers.sections.find(({ type }) => type === wanted);
  if (!section) return [];
  // A linker does read an object's.
  if (headers.type === ET_REL) return [entrySource(sectionSymbols(headers, section))];
  const table = damage.tolerate(() => sectionSymbols(headers, section));
  return table ? [entrySource(table, damage)] : [];
}

function symbolSources(headers: Headers, loaded: ElfSymbols | undefined, damage: Damage): SymbolSource[] {
  const exported = loaded ? [entrySource(loaded)] : listedSymbols(headers, SHT_DYNSYM, damage);
  return [...listedSymbols(headers, SHT_SYMTAB, damage), ...exported];
}

export function readElf(file: Reader, magic: Buffer): Image[] | undefined {
  if (magic.toString('latin1', 0, 4) !== ELF_MAGIC) return undefined;
  const damage = new Damage();
  const headers = readHeaders(file, damage);
  const { reader, type, machine, entry } = headers;
  if (type === ET_REL) placeObjectSections(headers);
  const debugOnly = isDebugOnly(headers);
  const segments = readSegments(headers, debugOnly);
  const space = new AddressSpace(reader, segments);
  const dynamic = lazy(() => {
    const table = debugOnly || type === ET_REL ? undefined : new Dynamic(headers, space);
    return table?.isEmpty ? undefined : table;
  });
  const exported = lazy(() => loadedSymbols(headers, dynamic()));
  const lowest = segments[0];
  const base = lowest && lowest.start >= lowest.offset ? lowest.start - BigInt(lowest.offset) : 0n;
  const kind = kindOf(headers, dynamic);
  const refutedSections: Section[] = [];
  const image: Image = {
    format: 'elf',
    ...describeMachine(machine, reader.layout),
    layout: reader.layout,
    kind,
    reader,
    segments,
    sections: readSections(headers, debugOnly, damage, refutedSections),
    refutedSections,
    relro: relroOf(headers),
    notesEnd: endOfLeadingNotes(headers),
    placement: { base: type === ET_REL ? 0n : base, moves: mobility(type, kind, base) },
    entryPoint: type === ET_REL || entry === 0n ? undefined : entry,
    usesFunctionDescriptors: usesFunctionDescriptors(headers),
    encrypted: [],
    debugOnly,
    symbols: symbolTable(() => symbolSources(headers, exported(), damage)),
    loader: elfLoaderView(headers, () => image, dynamic, exported),
    damage: () => damage.list(),
    rewrittenCode: () => codeFromBolt(headers, image.sections),
    buildId: () => readBuildId(headers, debugOnly, damage),
    relocations: (within) =>
      relocationsWithin(within, (sieve) => {
        if (debugOnly) return [];
        const table = dynamic();
        if (table) return dynamicRelocations(headers, table, sieve);
        const listed = sectionRelocations(headers, space, sieve);
        return type === ET_REL ? listed : damage.upToFault(listed);
      }),
    signature: () => readModuleSignature(reader),
    followUpEdits: () => [],
    defineSymbol: (name, section) => defineSymbol(headers, name, section),
  };
  return [image];
}
