import { posix } from 'node:path';
import type { Image } from '../../image/image.js';
import { IncorekitError } from '../../io/errors.js';
import { toBytePath, type BytePath } from '../../tree/names.js';
import { resolveFile, resolvePath, withTreeFile } from '../../tree/resolve.js';
import type { Place, Tree, TreePath } from '../../tree/tree.js';
import type { SchemeOptions, SideFile } from '../module.js';
import { MAX_SIDE_FILE_SIZE } from './names.js';

export const { basename: nameOf, dirname: folderOf } = posix;

export const NO_NEIGHBOURS =
  'the stored value lies in a side file, which bytes in memory do not have; give a path';

/** For a file that may well have no side file: one with no folder, such as a deleted one, has none. */
export function placeIfAny({ place }: Pick<SchemeOptions, 'place'>): Place | undefined {
  try {
    return place();
  } catch (error) {
    if (error instanceof IncorekitError && error.code === 'not-found') return undefined;
    throw error;
  }
}

/** Unlike `join`, it leaves `..` to the code that follows links. */
export function inFolder(folder: TreePath, name: BytePath): TreePath {
  return folder === '/' ? `/${name}` : `${folder}/${name}`;
}

export function shown({ place }: Pick<SideFile, 'place'>): string {
  return place.tree.display(place.path);
}

/** Where `path` leads. A link that leads to no file yet gives the place at which one would be made. */
export function sideFileAt(tree: Tree, path: TreePath): SideFile {
  const resolved = resolvePath(tree, path);
  return { place: { tree, path: resolved?.path ?? path }, exists: resolved?.entry?.kind === 'file' };
}

/** Without repeats, as links make them. */
export function distinct<T extends Pick<SideFile, 'place'>>(files: readonly T[]): T[] {
  return files.filter(
    (file, index) => files.findIndex(({ place }) => place.path === file.place.path) === index,
  );
}

export function existingSideFiles(tree: Tree, paths: readonly TreePath[]): SideFile[] {
  return distinct(paths.map((path) => sideFileAt(tree, path)).filter(({ exists }) => exists));
}

/** Says which file failed, since a report names only the module's. */
export function readingNeighbour<T>(file: Pick<SideFile, 'place'>, read: () => T): T {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof IncorekitError)) throw error;
    throw new IncorekitError(error.code, `${shown(file)}: ${error.message}`, { cause: error });
  }
}

/** Empty if the file is not there. */
export function readSideFile(file: SideFile): Buffer {
  const content = readingNeighbour(file, () =>
    withTreeFile(file.place.tree, file.place.path, (source) => {
      if (source.size > MAX_SIDE_FILE_SIZE) {
        throw new IncorekitError('limit-exceeded', `has ${source.size} bytes, too many for a side file`);
      }
      return Buffer.from(source.read(0, source.size));
    }),
  );
  return content ?? Buffer.alloc(0);
}

export function sonameOf(image: Image): BytePath | undefined {
  const name = image.kind === 'library' ? image.loader.libraryName() : undefined;
  return name && !/[/\0]/.test(name) ? toBytePath(name) : undefined;
}

export interface LoadedNames {
  /** Those to look under, the loader's first. */
  readonly sought: readonly BytePath[];
  /** Those for which `embed` makes a side file where there is none. */
  readonly made: readonly BytePath[];
  /** A link gives the file this name, so the loader uses it. */
  readonly linked?: BytePath;
}

/** A check names its side file after the name by which the file was loaded: normally the SONAME. */
export function loadedNames(
  { tree, path }: Pick<Place, 'tree' | 'path'>,
  soname: BytePath | undefined,
): LoadedNames {
  const real = nameOf(path);
  if (soname === undefined || soname === real) return { sought: [real], made: [real] };
  const target = resolveFile(tree, inFolder(folderOf(path), soname));
  if (target === path) return { sought: [soname, real], made: [soname, real], linked: soname };
  // Without the link, ldconfig makes one. If the name is another file's, so is the side file.
  if (target !== undefined) return { sought: [real], made: [real] };
  return { sought: [real, soname], made: real.startsWith(`${soname}.`) ? [real, soname] : [real] };
}

export function hiddenHmacPath(path: TreePath, name: BytePath): TreePath {
  return inFolder(folderOf(path), `.${name}.hmac`);
}
