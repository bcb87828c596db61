import { displayPath, type BytePath } from '../tree/names.js';
import { resolveFile } from '../tree/resolve.js';
import type { Place } from '../tree/tree.js';
import type { Candidate } from './snapshot.js';

/** A tree in which the paths of mapped files are looked up. */
export type Root = Pick<Place, 'tree' | 'isRooted'>;

/** The regular file that a mapping's name leads to. Links do not lead out of the root. */
export function candidateUnder({ tree, isRooted }: Root, name: BytePath | undefined): Candidate | undefined {
  const path = name?.startsWith('/') ? resolveFile(tree, name) : undefined;
  if (path === undefined) return undefined;
  return {
    path: tree.display(path),
    place: { tree, path, isRooted },
    isMapped: false,
    source: tree.open(path),
  };
}

export function mappingName({ path, start }: { path: BytePath | undefined; start: bigint }): string {
  return path === undefined ? `anonymous memory at 0x${start.toString(16)}` : displayPath(path);
}
