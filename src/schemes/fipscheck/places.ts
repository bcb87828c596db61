import type { Image } from '../../image/image.js';
import type { BytePath } from '../../tree/names.js';
import { resolvePath } from '../../tree/resolve.js';
import type { Place, Tree, TreePath } from '../../tree/tree.js';
import { folderOf, hiddenHmacPath, inFolder } from '../side-files/lookup.js';

/** Where fipscheck and hmaccalc look for a side file: in a folder of their own, then beside the file. */

const STORES = ['fipscheck', 'hmaccalc'];
/** The prefix of a folder in which a distribution installs programs or libraries, without its `/usr`. */
const PROGRAM_FOLDER = /^(.*?)(?:\/usr)?\/(?:s?bin|libexec(?:\/.*)?|lib(?:64)?\/(?:ssh|ipsec).*)$/;
const LIBRARY_FOLDER = /^(.*?)(?:\/usr)?(\/lib(?:32|64)?(?:\/[^/]+-linux-[^/]+)?)$/;

/** A scan asks about the same few folders for every binary. */
const storesByTree = new WeakMap<Tree, Map<TreePath, TreePath[]>>();

function storesIn(tree: Tree, libraryFolder: TreePath): TreePath[] {
  const known = storesByTree.get(tree) ?? new Map<TreePath, TreePath[]>();
  storesByTree.set(tree, known);
  const stores =
    known.get(libraryFolder) ??
    STORES.flatMap((name) => {
      const resolved = resolvePath(tree, inFolder(libraryFolder, name));
      return resolved?.entry?.kind === 'folder' ? resolved.path : [];
    });
  known.set(libraryFolder, stores);
  return stores;
}

/**
 * A store goes by names alone, so it speaks only for its own installation: a namesake under /opt is another
 * file. `usesSystem`: the file calls on the system's check, wherever it lies.
 */
function libraryFolders(image: Image, { path, isRooted }: Place, usesSystem: boolean): TreePath[] {
  const folder = folderOf(path);
  const [, libraryPrefix, lib] = LIBRARY_FOLDER.exec(folder) ?? [];
  const prefixes = [
    libraryPrefix ?? PROGRAM_FOLDER.exec(folder)?.[1] ?? [],
    usesSystem && isRooted ? '' : [],
  ].flat();
  const libs = lib !== undefined ? [lib] : image.layout.wordSize === 8 ? ['/lib64', '/lib'] : ['/lib'];
  return [
    ...prefixes.flatMap((prefix) => libs.flatMap((each) => [`${prefix}/usr${each}`, prefix + each])),
    folder,
  ];
}

export function sideFilePaths(
  image: Image,
  place: Place,
  usesSystem = false,
): (name: BytePath) => TreePath[] {
  const stores = new Set(
    libraryFolders(image, place, usesSystem).flatMap((folder) => storesIn(place.tree, folder)),
  );
  return (name) => [
    ...[...stores].map((store) => inFolder(store, `${name}.hmac`)),
    hiddenHmacPath(place.path, name),
  ];
}
