import { displayPath } from '../../tree/names.js';
import { resolveFile } from '../../tree/resolve.js';
import type { Place, TreePath } from '../../tree/tree.js';
import type { Finding } from '../module.js';
import { folderOf, inFolder, nameOf } from '../side-files/lookup.js';

/** Some versions compare each recorded path, as text, with the one by which the loader found the library. */

/** The loader knows a system's library by the shorter of two paths that lead to it: `/lib64`, not `/usr/lib64`. */
export function likelyLoaderPath({ tree, path }: Pick<Place, 'tree' | 'path'>, soname: string): TreePath {
  const long = inFolder(folderOf(path), soname);
  const short = long.replace(/^\/usr\//, '/');
  return resolveFile(tree, short) === path ? short : long;
}

/** Whether the recorded path is the library's, is not, or lies outside what the tree shows of the system. */
function standing(library: Place, soname: string, recorded: TreePath): 'fits' | 'wrong' | 'doubtful' {
  if (nameOf(recorded) !== soname) return 'wrong';
  const target = resolveFile(library.tree, recorded);
  if (target === library.path) return 'fits';
  if (library.isRooted && target !== undefined) return 'wrong';
  // A package has no link /lib64, and a scan may start below the system's root.
  const folder = folderOf(library.path);
  if (folder === '/' || folder.endsWith(folderOf(recorded).replace(/^\/usr\//, '/'))) return 'fits';
  return library.isRooted ? 'wrong' : 'doubtful';
}

export function pathFindings(library: Place, soname: string, recorded: TreePath | undefined): Finding[] {
  const verdict = recorded === undefined ? 'wrong' : standing(library, soname, recorded);
  if (verdict === 'fits') return [];
  const fact =
    `this GnuTLS fails unless the loader finds ${soname} at the very path in its side file, ` +
    `which gives ${recorded ? displayPath(recorded) : 'none'}`;
  if (verdict === 'doubtful') {
    const message = `${fact}; install it there, or name the root of its system with --root`;
    return [{ code: 'library-path-differs', severity: 'warning', message }];
  }
  const message = `${fact}; install it there, or run \`incorekit embed --root\` where it is installed`;
  return [{ code: 'library-path-differs', severity: 'error', message }];
}

export function assumedPath(path: TreePath): Finding {
  const message =
    `this GnuTLS fails unless the loader finds its libraries at the very paths in its side file, and ` +
    `\`incorekit embed\` records ${displayPath(path)}; compare that with what ldd shows on the target`;
  return { code: 'library-path-assumed', severity: 'info', message };
}
