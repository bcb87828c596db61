import { basename, dirname } from 'node:path';
import type { Image, SymbolTable } from '../image/image.js';
import { mapRange, overlaps } from '../image/memory.js';
import { isPackedWithUpx } from '../image/packing.js';
import { hex, IncorekitError } from '../io/errors.js';
import { Reader } from '../io/reader.js';
import { decodeText } from '../io/text.js';
import { openSource, parseBinary, withSource, type Binary } from './open.js';
import type { Input, Options } from './options.js';
import { SCHEME_NAMES, SCHEMES, type SchemeName } from '../schemes/index.js';
import type { Module, Recipe, SideFile } from '../schemes/module.js';
import { computeDigest, hashedRanges, isComputable } from '../schemes/recipe.js';
import { placeOnHost } from '../tree/folder.js';
import { toBytePath } from '../tree/names.js';
import { resolvePath } from '../tree/resolve.js';
import { modulesBrokenBy } from './copied-markers.js';
import { symbolsWithTwin } from './twin.js';

export interface ModuleOptions extends Options {
  /** In place of `config`: that file as it will be, while `embed` rehearses. */
  readonly configFile?: SideFile | undefined;
}

export interface FoundModule {
  readonly scheme: SchemeName;
  readonly image: Image;
  readonly symbols: SymbolTable;
  readonly module: Module;
  readonly digest: Buffer | undefined;
  /** Why there is no digest, although the ranges are known. */
  readonly obstacle: string | undefined;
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
  return 'a hashed range is reversed, passes the end of the file, or covers too much zero-filled memory';
}

function withDigest(scheme: SchemeName, image: Image, symbols: SymbolTable, module: Module): FoundModule {
  const { recipe } = module;
  const obstacle = recipe && whyNotComputable(image, recipe);
  const digest = recipe && obstacle === undefined ? computeDigest(image, recipe) : undefined;
  return { scheme, image, symbols, module, digest, obstacle };
}

export function selectSchemes(name: string | undefined): readonly SchemeName[] {
  const selected = SCHEME_NAMES.filter((scheme) => name === undefined || scheme === name);
  if (selected.length > 0) return selected;
  throw new IncorekitError('usage', `unknown scheme ${name}; choose one of ${SCHEME_NAMES.join(', ')}`);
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

/** The user's own path, so it is this machine's even under a root. */
function namedSideFile(path: string): SideFile {
  return readingCompanion(`the configuration ${path}`, () => {
    const { tree, path: folder } = placeOnHost(toBytePath(dirname(path)));
    const resolved = resolvePath(tree, `${folder}/${toBytePath(basename(path))}`);
    if (!resolved) throw new IncorekitError('not-found', 'no such file');
    if (resolved.entry && resolved.entry.kind !== 'file')
      throw new IncorekitError('not-a-file', 'is not a regular file');
    return { place: { tree, path: resolved.path }, exists: resolved.entry !== undefined };
  });
}

/** Finds every module of `binary`, and hands them to `use` while a symbols file is still open. */
export function withModules<T>(binary: Binary, options: ModuleOptions, use: (found: FoundModule[]) => T): T {
  const schemes = selectSchemes(options.scheme);
  const { map, symbols: twinInput, hash } = options;
  const linkerMap =
    map === undefined ? undefined : readingCompanion('the linker map', () => readLinkerMap(map));
  const config =
    options.configFile ?? (options.config === undefined ? undefined : namedSideFile(options.config));
  const findWith = (symbolsOf: (image: Image) => SymbolTable): T => {
    const found: FoundModule[] = [];
    for (const image of binary.images.filter(({ debugOnly }) => !debugOnly)) {
      const symbols = symbolsOf(image);
      const context = { symbols, linkerMap, hash, place: binary.place, config };
      for (const scheme of schemes) {
        const { coversWholeFile, mayHold, find } = SCHEMES[scheme];
        if (coversWholeFile && found.some((each) => each.scheme === scheme)) continue;
        for (const module of mayHold(image, context) ? find(image, context) : []) {
          // A packed library keeps its exports, which lead to compressed bytes.
          if (module.fileRanges || !isPackedWithUpx(image))
            found.push(withDigest(scheme, image, symbols, module));
        }
      }
      for (const { scheme, module } of modulesBrokenBy(image, schemes, binary.place)) {
        found.push(withDigest(scheme, image, symbols, module));
      }
    }
    return use(found);
  };
  if (twinInput === undefined) return findWith((image) => image.symbols);

  const source = readingCompanion('the symbols file', () => openSource(twinInput, {}, 'read'));
  try {
    const twin = readingCompanion('the symbols file', () => parseBinary(null, source, {}));
    return findWith((image) => symbolsWithTwin(image, twin.images));
  } finally {
    source.close();
  }
}
