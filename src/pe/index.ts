import { Damage } from '../image/damage.js';
import type { Image, Placement, Relocation, Segment } from '../image/image.js';
import { lazy } from '../image/lazy.js';
import { NO_LOADER } from '../image/loader.js';
import { relocationsWithin } from '../image/relocations.js';
import { AddressSpace, arrangeSegments } from '../image/segments.js';
import type { Sieve } from '../image/sieve.js';
import { symbolTable, type SymbolSource } from '../image/symbols.js';
import type { Reader } from '../io/reader.js';
import { readAuthenticode } from './authenticode.js';
import { checksumEdits } from './checksum.js';
import { Directories } from './directories.js';
import { dynamicValueRelocations } from './dynamic-relocations.js';
import { exportSource } from './exports.js';
import { readImageHeaders, readObjectHeader, type CoffHeader, type OptionalHeader } from './headers.js';
import {
  asSegment,
  hasSymbolTable,
  imageSegments,
  isDebugOnly,
  readSectionHeaders,
  type SectionHeader,
} from './layout.js';
import { peLoaderView } from './loader.js';
import { readPseudoRelocations } from './pseudo-relocations.js';
import { baseRelocations, importRelocations, objectRelocations } from './relocations.js';
import { readStrongName } from './strong-name.js';
import { CoffSymbols } from './symbols.js';

const IMAGE_FILE_RELOCS_STRIPPED = 0x1;
const IMAGE_FILE_DLL = 0x2000;
const IMAGE_DLLCHARACTERISTICS_DYNAMIC_BASE = 0x40;

type Common =
  | 'format'
  | 'arch'
  | 'cpu'
  | 'layout'
  | 'reader'
  | 'segments'
  | 'sections'
  | 'usesFunctionDescriptors'
  | 'encrypted';

function commonParts(
  { machine, reader }: CoffHeader,
  sections: readonly SectionHeader[],
  segments: readonly Segment[],
): Pick<Image, Common> {
  return {
    format: 'pe',
    arch: machine.arch,
    cpu: machine.cpu,
    layout: reader.layout,
    reader,
    segments: arrangeSegments(reader, segments),
    sections: sections.filter(({ loaded }) => loaded),
    usesFunctionDescriptors: false,
    encrypted: [],
  };
}

function mobility(
  { characteristics }: CoffHeader,
  { dllCharacteristics }: OptionalHeader,
): Placement['moves'] {
  if (characteristics & IMAGE_FILE_RELOCS_STRIPPED) return 'never';
  if (dllCharacteristics & IMAGE_DLLCHARACTERISTICS_DYNAMIC_BASE) return 'always';
  // A program is mapped first, so nothing can have taken its base.
  return characteristics & IMAGE_FILE_DLL ? 'maybe' : 'never';
}

function listedSymbols(coff: CoffHeader, sections: readonly SectionHeader[], damage: Damage): SymbolSource[] {
  const table = hasSymbolTable(coff) && damage.tolerate(() => new CoffSymbols(coff, sections, damage));
  return table ? [table.source] : [];
}

function readImage(coff: CoffHeader, optional: OptionalHeader): Image {
  const { reader } = coff;
  const damage = new Damage();
  const sections = readSectionHeaders(coff, optional, damage);
  const common = commonParts(coff, sections, imageSegments(coff, optional, sections));
  const directories = new Directories(coff, optional, new AddressSpace(reader, common.segments));
  const debugOnly = isDebugOnly(sections);
  const pseudoRelocations = lazy(() => readPseudoRelocations(directories));
  function* imageRelocations(sieve: Sieve): Generator<Relocation> {
    yield* baseRelocations(directories, sieve);
    yield* importRelocations(directories, sieve);
    yield* dynamicValueRelocations(directories, sections, sieve);
    yield* pseudoRelocations();
  }
  const image: Image = {
    ...common,
    kind: coff.characteristics & IMAGE_FILE_DLL ? 'library' : 'executable',
    placement: { base: optional.base, moves: mobility(coff, optional) },
    entryPoint: optional.entryPoint === 0 ? undefined : directories.address(optional.entryPoint),
    debugOnly,
    symbols: symbolTable(() => [
      ...listedSymbols(coff, sections, damage),
      ...(debugOnly ? [] : [exportSource(directories)]),
    ]),
    loader: debugOnly ? NO_LOADER : peLoaderView(() => image, directories),
    damage: () => damage.list(),
    buildId: () => damage.tolerate(() => directories.codeViewId()),
    relocations: (within) => relocationsWithin(within, (sieve) => (debugOnly ? [] : imageRelocations(sieve))),
    signature: () =>
      readAuthenticode(reader, optional) ?? (debugOnly ? undefined : readStrongName(directories)),
    followUpEdits: (edits) => checksumEdits(reader, optional, edits),
  };
  return image;
}

function readObject(coff: CoffHeader): Image {
  const sections = readSectionHeaders(coff);
  const common = commonParts(coff, sections, sections.filter(({ loaded }) => loaded).map(asSegment));
  const space = new AddressSpace(coff.reader, common.segments);
  return {
    ...common,
    kind: 'object',
    placement: { base: 0n, moves: 'always' },
    entryPoint: undefined,
    debugOnly: false,
    symbols: symbolTable(() => [new CoffSymbols(coff, sections).source]),
    loader: NO_LOADER,
    damage: () => [],
    buildId: () => undefined,
    relocations: (within) =>
      relocationsWithin(within, (sieve) => objectRelocations(coff, sections, space, sieve)),
    signature: () => undefined,
    followUpEdits: () => [],
  };
}

export function readPe(file: Reader, magic: Buffer): Image[] | undefined {
  const headers = readImageHeaders(file, magic);
  if (headers) return [readImage(...headers)];
  const object = readObjectHeader(file, magic);
  return object && [readObject(object)];
}
