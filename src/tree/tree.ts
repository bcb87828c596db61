import type { ByteSource } from '../io/source.js';
import type { BytePath } from './names.js';

/** A path from a tree's root, such as `/usr/lib64/libgmp.so.10`. */
export type TreePath = BytePath;

export type Entry =
  { readonly kind: 'file' | 'folder' | 'other' } | { readonly kind: 'link'; readonly target: BytePath };

/**
 * Files by path, wherever they are. A tree follows no link itself, and is only given paths whose folders
 * hold none: `resolve.ts` follows links, and never out of the root.
 */
export interface Tree {
  /** `undefined` if nothing is there. */
  entry(path: TreePath): Entry | undefined;
  /** The names in a folder, in byte order. */
  names(folder: TreePath): readonly BytePath[];
  /** Opens a regular file, which the caller closes. */
  open(path: TreePath): ByteSource;
  /** The path as reports show it. */
  display(path: TreePath): string;
  /** Where this machine keeps a path. Only a tree that can be written has it. */
  hostPath?(path: TreePath): BytePath;
}

/** Where a file lies among its neighbours. */
export interface Place {
  readonly tree: Tree;
  /** With every link followed. */
  readonly path: TreePath;
  /** False if nobody named a root, so that the tree is this machine's and the file may be another's. */
  readonly isRooted: boolean;
}
