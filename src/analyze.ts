import { audit } from './audit/index.js';
import type { Image, SymbolTable } from './image/image.js';
import { fileOffsetOf, lengthOf, mapRange, overlaps, sectionAt } from './image/memory.js';
import { hex, IncorekitError } from './io/errors.js';
import { Reader } from './io/reader.js';
import { asBuffer } from './io/source.js';
import { decodeText } from './io/text.js';
import { openSource, parseBinary, withSource, type Binary } from './open.js';
import type { Input, Options } from './options.js';
import type { ModuleReport, ModuleStatus, RangeReport, SlotReport } from './report.js';
import { SCHEMES } from './schemes/index.js';
import type { Module, Range, Recipe, Scheme, Slot } from './schemes/module.js';
import { computeDigest, hashedRanges, isComputable } from './schemes/recipe.js';
import { symbolsWithTwin } from './twin.js';

/** One module, with all that was worked out about it. */
export interface Analysis {
  readonly image: Image;
  readonly symbols: SymbolTable;
  readonly module: Module;
  readonly digest: Buffer | undefined;
  readonly report: ModuleReport;
}

function whyNotComputable(image: Image, recipe: Recipe): string | undefined {
  const ranges = hashedRanges(recipe);
  if (ranges.some((range) => image.encrypted.some((span) => overlaps(span, range)))) {
    return 'the hashed bytes are encrypted in this file; use the file as it was before encryption';
  }
  if (isComputable(image, recipe)) return undefined;
  for (const range of ranges) {
    const mapped = mapRange(image, range);
    if ('unmapped' in mapped) return `a hashed range covers ${hex(mapped.unmapped)}, which is not mapped`;
  }
  return 'a hashed range is reversed, or covers too much zero-filled memory';
}

function statusOf({ expectation }: Module, digest: Buffer | undefined): ModuleStatus {
  if (expectation.state === 'outdated') return 'mismatch';
  if (!digest || expectation.state === 'unknown') return 'undetermined';
  if (expectation.state === 'unpatched') return 'unpatched';
  return expectation.state === 'digest' && digest.equals(expectation.digest) ? 'valid' : 'mismatch';
}

function describeRange(image: Image, range: Range): RangeReport {
  return {
    name: range.name,
    address: hex(range.start),
    offset: fileOffsetOf(image, range.start) ?? null,
    length: lengthOf(range),
    section: sectionAt(image, range.start)?.name ?? null,
    foundBy: { start: range.startFoundBy, end: range.endFoundBy },
  };
}

function describeSlot(image: Image, slot: Slot | undefined): SlotReport | null {
  const offset = slot && fileOffsetOf(image, slot.address, slot.length);
  if (!slot || offset === undefined) return null;
  const { length, encoding, foundBy } = slot;
  return { offset, length, encoding, address: hex(slot.address), foundBy };
}

function analyzeModule(image: Image, symbols: SymbolTable, module: Module): Analysis {
  const { recipe, expectation } = module;
  const obstacle = recipe && whyNotComputable(image, recipe);
  const digest = recipe && obstacle === undefined ? computeDigest(image, recipe) : undefined;
  const report: ModuleReport = {
    scheme: module.scheme,
    arch: image.arch,
    status: statusOf(module, digest),
    computed: digest?.toString('hex') ?? null,
    embedded: expectation.state === 'digest' ? asBuffer(expectation.digest).toString('hex') : null,
    hash: recipe?.hash ?? null,
    version: module.version ?? null,
    ranges: module.ranges.map((range) => describeRange(image, range)),
    slot: describeSlot(image, module.slot),
    findings: [...module.findings, ...audit({ image, module, symbols })],
    reason: obstacle ?? module.missing ?? null,
  };
  return { image, symbols, module, digest, report };
}

export function selectSchemes(name: string | undefined): readonly Scheme[] {
  const selected = SCHEMES.filter((scheme) => name === undefined || scheme.name === name);
  if (selected.length > 0) return selected;
  const known = SCHEMES.map((scheme) => scheme.name).join(', ');
  throw new IncorekitError('usage', `unknown scheme ${name}; choose one of ${known}`);
}

/** Says which file failed, since a report names only the main one. */
function readingCompanion<T>(what: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof IncorekitError)) throw error;
    throw new IncorekitError(error.code, `${what}: ${error.message}`, { cause: error });
  }
}

function readLinkerMap(map: Input): string {
  return withSource(map, (source) => decodeText(new Reader(source).bytes(0, source.size, 'the linker map')));
}

/** Finds and judges every module of `binary`, and hands them to `use` while a symbols file is still open. */
export function withAnalyses<T>(binary: Binary, options: Options, use: (analyses: Analysis[]) => T): T {
  const schemes = selectSchemes(options.scheme);
  const { map, symbols: twinInput, hash } = options;
  const linkerMap =
    map === undefined ? undefined : readingCompanion('the linker map', () => readLinkerMap(map));
  const analyzeWith = (symbolsOf: (image: Image) => SymbolTable): T =>
    use(
      binary.images.flatMap((image) => {
        if (image.debugOnly) return [];
        const symbols = symbolsOf(image);
        return schemes
          .flatMap((scheme) => scheme.find(image, { symbols, linkerMap, hash }))
          .map((module) => analyzeModule(image, symbols, module));
      }),
    );
  if (twinInput === undefined) return analyzeWith((image) => image.symbols);

  const source = readingCompanion('the symbols file', () => openSource(twinInput));
  try {
    const twin = readingCompanion('the symbols file', () => parseBinary(null, source, {}));
    return analyzeWith((image) => symbolsWithTwin(image, twin.images));
  } finally {
    source.close();
  }
}
