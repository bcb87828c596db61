import type { ByteSource } from '../io/source.js';
import type { Entry, Tree, TreePath } from './tree.js';

/** Linux's MAXSYMLINKS. */
export const MAX_LINKS = 40;

export interface Resolved {
  /** With every link followed. */
  readonly path: TreePath;
  /** Never a link. `undefined` if the folder is there, but holds no such name. */
  readonly entry: Entry | undefined;
}

const FOLDER: Entry = { kind: 'folder' };

/**
 * Follows links as under chroot: an absolute one starts from the tree's root, and `..` stops there.
 * `undefined` if a folder on the way is missing, or the links go in a circle.
 */
export function resolvePath(tree: Tree, path: TreePath): Resolved | undefined {
  const pending = path.split('/').reverse();
  const reached: string[] = [];
  let entry: Entry | undefined = FOLDER;
  let links = 0;
  for (let name = pending.pop(); name !== undefined; name = pending.pop()) {
    if (entry?.kind !== 'folder' || name.includes('\0')) return undefined;
    if (name === '..') reached.pop();
    if (name === '' || name === '.' || name === '..') continue;
    entry = tree.entry(`/${[...reached, name].join('/')}`);
    if (entry?.kind !== 'link') {
      reached.push(name);
      continue;
    }
    if (++links > MAX_LINKS) return undefined;
    if (entry.target.startsWith('/')) reached.length = 0;
    pending.push(...entry.target.split('/').reverse());
    entry = FOLDER;
  }
  return { path: `/${reached.join('/')}`, entry };
}

/** The real path of the regular file that `path` leads to. */
export function resolveFile(tree: Tree, path: TreePath): TreePath | undefined {
  const resolved = resolvePath(tree, path);
  return resolved?.entry?.kind === 'file' ? resolved.path : undefined;
}

/** Reads the regular file that `path` leads to; `undefined` if there is none. */
export function withTreeFile<T>(tree: Tree, path: TreePath, use: (source: ByteSource) => T): T | undefined {
  const real = resolveFile(tree, path);
  if (real === undefined) return undefined;
  const source = tree.open(real);
  try {
    const result = use(source);
    source.assertUnchanged();
    return result;
  } finally {
    source.close();
  }
}
