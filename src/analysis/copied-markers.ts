import { listNames } from '../audit/wording.js';
import type { Image, ImageSymbol } from '../image/image.js';
import { fileOffsetOf, spanAt } from '../image/memory.js';
import { IncorekitError } from '../io/errors.js';
import { Reader } from '../io/reader.js';
import type { SchemeName } from '../schemes/index.js';
import type { Module } from '../schemes/module.js';
import { toBytePath } from '../tree/names.js';
import { withTreeFile } from '../tree/resolve.js';
import type { Place } from '../tree/tree.js';
import { readImages } from './formats.js';

/**
 * A program that refers to a library's variable gets its own copy, which the library then uses too. If that is
 * a marker, the library's self-test hashes the program's memory. The fault is in a file that holds no module.
 */

/** The markers that a library may export as data. */
const MARKERS: Readonly<Record<string, readonly string[]>> = {
  'openssl-fips': ['FIPS_rodata_start', 'FIPS_rodata_end'],
  boringssl: ['text_start', 'text_end', 'rodata_start', 'rodata_end'].map((edge) => `BORINGSSL_bcm_${edge}`),
  wolfcrypt: ['wolfCrypt_FIPS_ro_start', 'wolfCrypt_FIPS_ro_end'],
};
/** Each fragment costs a pass over the names of every program that is scanned. */
const FRAGMENTS = ['FIPS_ro', 'BORINGSSL_bcm_'];
/** From the program's folder. */
const LIBRARY_FOLDERS = ['.', '../lib', '../lib64'];

/** A marker with no size gets a place among the program's zeros, and no relocation. */
function isCopy(image: Image, { name, address }: ImageSymbol): boolean {
  if (fileOffsetOf(image, address) === undefined) return true;
  return [...image.relocations([spanAt(address, 1)])].some(
    ({ type, symbol }) => symbol === name && type.endsWith('_COPY'),
  );
}

/** Whether the library at `path` keeps to its own markers; `undefined` if no library there has them. */
function bindsItself(
  { tree }: Place,
  path: string,
  arch: string,
  names: readonly string[],
): boolean | undefined {
  try {
    return withTreeFile(tree, path, (source) => {
      const library = readImages(new Reader(source)).images.find((image) => image.arch === arch);
      if (!library || library.loader.exports.find(names).length === 0) return undefined;
      return ![...(library.loader.interposable?.() ?? [])].some(({ name }) => names.includes(name));
    });
  } catch (error) {
    if (error instanceof IncorekitError) return undefined;
    throw error;
  }
}

function isHarmless(image: Image, place: Place | undefined, names: readonly string[]): boolean | undefined {
  if (!place) return undefined;
  const home = place.path.slice(0, place.path.lastIndexOf('/'));
  for (const needed of image.loader.neededLibraries()) {
    const file = toBytePath(needed.slice(needed.lastIndexOf('/') + 1));
    for (const folder of LIBRARY_FOLDERS) {
      const answer = bindsItself(place, `${home}/${folder}/${file}`, image.arch, names);
      if (answer !== undefined) return answer;
    }
  }
  return undefined;
}

function brokenModule(names: readonly string[], sawLibrary: boolean): Module {
  const unless = sawLibrary
    ? ''
    : ', unless that library, which is not beside it, was linked with -Bsymbolic';
  const message =
    `this program takes its own copy of ${listNames(names, String)}, so the self-test of the library that holds ` +
    `the module hashes the wrong memory and fails${unless}. Link the library with -Wl,-Bsymbolic, or compile ` +
    'the program with -fPIC';
  return {
    ranges: [],
    expectation: { state: 'unknown' },
    missing: 'the module is in a library, whose markers this program has copied; verify that library too',
    findings: [{ code: 'copied-marker', severity: 'error', message }],
  };
}

/** The modules of other files that a program breaks. */
export function modulesBrokenBy(
  image: Image,
  schemes: readonly SchemeName[],
  place: () => Place | undefined,
): { scheme: SchemeName; module: Module }[] {
  if (image.format !== 'elf' || image.kind !== 'executable') return [];
  const exported = image.loader.exports.find(FRAGMENTS);
  return schemes.flatMap((scheme) => {
    const copies = exported.filter(
      (symbol) => MARKERS[scheme]?.includes(symbol.name) && isCopy(image, symbol),
    );
    if (copies.length === 0) return [];
    const names = copies.map(({ name }) => name).sort();
    const harmless = isHarmless(image, place(), names);
    return harmless ? [] : { scheme, module: brokenModule(names, harmless !== undefined) };
  });
}
