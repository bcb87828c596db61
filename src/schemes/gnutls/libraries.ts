import type { Image } from '../../image/image.js';
import { resolveFile } from '../../tree/resolve.js';
import type { Place, TreePath } from '../../tree/tree.js';
import type { CoveredFile } from '../module.js';
import { listed } from '../side-files/findings.js';
import { folderOf, inFolder, readingNeighbour } from '../side-files/lookup.js';
import { fileOf, textsFrom } from '../side-files/text.js';
import { hmacOfNeighbour } from '../side-files/whole-file.js';

/** The libraries that GnuTLS checks besides itself. */

const COVERED = ['nettle', 'hogweed', 'gmp'];

export const SYMPTOM = 'GnuTLS fails to start, with "Error while performing self checks"';

export interface Library {
  readonly place: Pick<Place, 'tree' | 'path'>;
  readonly digest: Buffer;
}

/** The SONAME that the check has for a library. It stays when a vendoring tool renames the library. */
export function builtInName(image: Image, library: string): string | undefined {
  const start = `lib${library}.so.`;
  return textsFrom(fileOf(image), start, /^(lib\w+\.so\.\d+)\0/)[0]?.[1];
}

/** A library that was linked statically is not among them. */
export function coveredNames(image: Image): string[] {
  return COVERED.flatMap((library) => builtInName(image, library) ?? []);
}

/** Where the loader looks, as far as a tree tells. Without a root, the system's folders may be another's. */
export function searchPaths({ path, isRooted }: Place, image: Image, soname: string): TreePath[] {
  const folder = folderOf(path);
  const [, system] = /(\/lib(?:32|64)?(?:\/[^/]+-linux-[^/]+)?)$/.exec(folder) ?? [];
  const lib = system ?? (image.layout.wordSize === 8 ? '/lib64' : '/lib');
  return [folder, ...(isRooted ? [lib, `/usr${lib}`] : [])].map((each) => inFolder(each, soname));
}

export function findLibrary(
  { tree }: Place,
  paths: readonly TreePath[],
  key: Uint8Array,
): Library | undefined {
  const path = paths.map((each) => resolveFile(tree, each)).find((real) => real !== undefined);
  if (path === undefined) return undefined;
  const place = { tree, path };
  const digest = readingNeighbour({ place }, () => hmacOfNeighbour(place, key));
  return digest && { place, digest };
}

export function absentLibrary({ tree, path }: Place, soname: string, stored?: Buffer): CoveredFile {
  const shown = tree.display(inFolder(folderOf(path), soname));
  return { path: shown, status: 'undetermined', computed: null, embedded: stored?.toString('hex') ?? null };
}

export function describeAbsent(sonames: readonly string[]): string | undefined {
  if (sonames.length === 0) return undefined;
  return (
    `GnuTLS also checks ${listed(sonames)}, which could not be found; give the whole system with --root, ` +
    'or put them beside it'
  );
}
