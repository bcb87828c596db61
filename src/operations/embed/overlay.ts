import type { ByteSource } from '../../io/source.js';
import { folderOf, nameOf } from '../../schemes/side-files/lookup.js';
import type { Tree, TreePath } from '../../tree/tree.js';

/** `tree` as it would be with these files written. Closing one of them must leave it readable. */
export function withFiles(tree: Tree, files: ReadonlyMap<TreePath, ByteSource>): Tree {
  const namesIn = (folder: TreePath): string[] =>
    [...files.keys()].filter((path) => folderOf(path) === folder).map((path) => nameOf(path));
  return {
    entry: (path) => (files.has(path) ? { kind: 'file' } : tree.entry(path)),
    names: (folder) => [...new Set([...tree.names(folder), ...namesIn(folder)])].sort(),
    open: (path) => files.get(path) ?? tree.open(path),
    display: (path) => tree.display(path),
    ...(tree.hostPath && { hostPath: tree.hostPath.bind(tree) }),
  };
}
