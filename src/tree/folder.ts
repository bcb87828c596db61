import { lstatSync, readdirSync, readlinkSync, realpathSync, statSync } from 'node:fs';
import { isAbsolute, join, parse, relative, resolve, sep } from 'node:path';
import { IncorekitError } from '../io/errors.js';
import { FileSource, openRegularFile } from '../io/file-source.js';
import type { ByteSource } from '../io/source.js';
import { readError, systemErrorCode } from '../io/system-errors.js';
import { displayPath, systemPath, toBytePath, type BytePath } from './names.js';
import { resolvePath } from './resolve.js';
import type { Entry, Place, Tree, TreePath } from './tree.js';

const ABSENT = ['ENOTDIR', 'ENAMETOOLONG'];

function withSlashes(path: BytePath): BytePath {
  return path.replaceAll(sep, '/');
}

/** A folder of this machine. */
export class FolderTree implements Tree {
  constructor(readonly root: BytePath) {}

  hostPath(path: TreePath): BytePath {
    // Windows would take a backslash in a name for a separator, and so for a way out.
    if (sep !== '/' && path.includes(sep)) throw new IncorekitError('not-found', 'no such file');
    return join(this.root, path);
  }

  display(path: TreePath): string {
    return displayPath(join(this.root, path));
  }

  entry(path: TreePath): Entry | undefined {
    const host = systemPath(this.hostPath(path));
    try {
      const stats = lstatSync(host, { throwIfNoEntry: false });
      if (stats?.isSymbolicLink()) return { kind: 'link', target: withSlashes(readlinkSync(host, 'latin1')) };
      return stats && { kind: stats.isFile() ? 'file' : stats.isDirectory() ? 'folder' : 'other' };
    } catch (error) {
      if (ABSENT.includes(systemErrorCode(error) ?? '')) return undefined;
      throw readError(error);
    }
  }

  names(folder: TreePath): BytePath[] {
    try {
      return readdirSync(systemPath(this.hostPath(folder)), 'latin1').sort();
    } catch (error) {
      throw readError(error);
    }
  }

  open(path: TreePath): ByteSource {
    return new FileSource(openRegularFile(systemPath(this.hostPath(path))));
  }
}

function realPath(path: BytePath): BytePath {
  try {
    return realpathSync.native(systemPath(path), 'latin1');
  } catch (error) {
    throw readError(error);
  }
}

function pathUnder(folder: BytePath, path: BytePath): TreePath | undefined {
  const inside = withSlashes(relative(folder, path));
  return inside === '..' || inside.startsWith('../') || isAbsolute(inside) ? undefined : `/${inside}`;
}

/** The tree under a folder that the user named as the root. */
export function rootTree(root: BytePath): FolderTree {
  let isFolder = false;
  try {
    isFolder = statSync(systemPath(root)).isDirectory();
  } catch {
    // Whatever the cause, it is no folder that can be used.
  }
  if (!isFolder) throw new IncorekitError('usage', `the root ${displayPath(root)} is not a folder`);
  return new FolderTree(root);
}

/** Where a file of this machine lies: under `root`, if one is named, and its links are then followed there. */
export function placeOnHost(path: BytePath, root?: BytePath): Place & { readonly tree: FolderTree } {
  if (root === undefined) {
    const real = realPath(path);
    const top = parse(real).root;
    return { tree: new FolderTree(top), path: `/${withSlashes(real.slice(top.length))}`, isRooted: false };
  }
  const tree = rootTree(root);
  const here = toBytePath(process.cwd());
  const inside =
    pathUnder(resolve(here, root), resolve(here, path)) ??
    pathUnder(realPath(root), resolve(here, path)) ??
    pathUnder(realPath(root), realPath(path));
  if (inside === undefined) throw new IncorekitError('usage', `is not under the root ${displayPath(root)}`);
  const resolved = resolvePath(tree, inside);
  if (!resolved) throw new IncorekitError('not-found', `no such file under the root ${displayPath(root)}`);
  return { tree, path: resolved.path, isRooted: true };
}
