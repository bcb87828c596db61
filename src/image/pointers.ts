import { Fields } from '../io/reader.js';
import type { Image, Relocation } from './image.js';
import { readMemory } from './memory.js';

/** Keeping every relocation of a large program would cost more memory than the file's size. */
const MAX_INDEXED_RELOCATIONS = 200_000;
/** Past that size each look-up reads them all again, so only this many are answered. */
const MAX_UNINDEXED_LOOKUPS = 64;

interface Index {
  readonly known: Map<bigint, Relocation | undefined>;
  readonly complete: boolean;
  passes: number;
}

const indexes = new WeakMap<Image, Index>();

function buildIndex(image: Image): Index {
  const known = new Map<bigint, Relocation | undefined>();
  let count = 0;
  for (const relocation of image.relocations()) {
    if (++count > MAX_INDEXED_RELOCATIONS) return { known: new Map(), complete: false, passes: 0 };
    known.set(relocation.address, relocation);
  }
  return { known, complete: true, passes: 0 };
}

/** The relocation that starts at `address`. When there are too many to tell, one of unknown value. */
export function relocationAt(image: Image, address: bigint): Relocation | undefined {
  let index = indexes.get(image);
  if (!index) indexes.set(image, (index = buildIndex(image)));
  if (index.complete || index.known.has(address)) return index.known.get(address);
  if (++index.passes > MAX_UNINDEXED_LOOKUPS) return { address, size: 0, type: 'unknown', kind: 'other' };
  let found: Relocation | undefined;
  for (const relocation of image.relocations()) if (relocation.address === address) found = relocation;
  index.known.set(address, found);
  return found;
}

/** The link-time address in a pointer once the image is loaded; `undefined` if it depends on another image. */
export function readPointer(image: Image, address: bigint): bigint | undefined {
  const relocation = relocationAt(image, address);
  if (relocation) return relocation.target;
  const bytes = readMemory(image, address, image.layout.wordSize);
  return bytes && new Fields(bytes, image.layout, 'a pointer').word(0);
}
