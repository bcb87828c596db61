import { createHmac } from 'node:crypto';
import type { Image } from '../../image/image.js';
import { Reader } from '../../io/reader.js';
import { withTreeFile } from '../../tree/resolve.js';
import type { Place } from '../../tree/tree.js';
import type { FileRange, HashName, Module, Recipe } from '../module.js';
import { computeDigest, withReplaced } from '../recipe.js';
import { changedFile } from './findings.js';

export function wholeFile(image: Image): FileRange {
  return { name: 'file', offset: 0, length: image.reader.source.size, foundBy: 'whole-file' };
}

/** Hashes `range`, in which the `zeroed` spans count as zeros. */
export function fileRecipe(
  hash: HashName,
  key: Uint8Array | undefined,
  range: FileRange,
  zeroed: readonly { offset: number; length: number }[] = [],
): Recipe {
  const zeros = zeroed.map(({ offset, length }) => ({ offset, bytes: Buffer.alloc(length) }));
  return { hash, key, message: withReplaced({ offset: range.offset, length: range.length }, zeros) };
}

/** A module of which only the hashed bytes are known. */
export function unproven(range: FileRange, missing: string): Module {
  return { ranges: [], fileRanges: [range], expectation: { state: 'unknown' }, missing, findings: [] };
}

/** The HMAC-SHA-256 of another file of the tree. */
export function hmacOfNeighbour(
  { tree, path }: Pick<Place, 'tree' | 'path'>,
  key: Uint8Array,
): Buffer | undefined {
  return withTreeFile(tree, path, (source) => {
    const hmac = createHmac('sha256', key);
    for (const chunk of new Reader(source).chunks(0, source.size, 'the file')) hmac.update(chunk);
    return hmac.digest();
  });
}

/** Adds the likely cause if the file no longer has the digest that was stored for it. */
export function withCause(image: Image, module: Module): Module {
  const { recipe, expectation, findings } = module;
  if (!recipe || expectation.state !== 'digest') return module;
  if (computeDigest(image, recipe).equals(expectation.digest)) return module;
  return { ...module, findings: [...findings, changedFile(image)] };
}
