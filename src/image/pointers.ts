import { Fields } from '../io/reader.js';
import type { Image, Relocation } from './image.js';
import { readMemory } from './memory.js';

/** The first few look-ups each make their own quick pass. Later ones decode a block at a time. */
const SINGLE_LOOKUPS = 12;
const BLOCK_SIZE = 1n << 20n;
const MAX_PASSES = 256;
const MAX_KEPT_RELOCATIONS = 300_000;

interface Index {
  readonly known: Map<bigint, Relocation | undefined>;
  readonly blocks: Set<bigint>;
  passes: number;
}

const indexes = new WeakMap<Image, Index>();

/** The relocation that starts at `address`. Once the limits on work are spent, one of unknown value. */
export function relocationAt(image: Image, address: bigint): Relocation | undefined {
  let index = indexes.get(image);
  if (!index) indexes.set(image, (index = { known: new Map(), blocks: new Set(), passes: 0 }));
  const { known, blocks } = index;
  const block = address - (address % BLOCK_SIZE);
  if (blocks.has(block) || known.has(address)) return known.get(address);
  if (++index.passes > MAX_PASSES) return { address, size: 0, type: 'unknown', kind: 'other' };
  const isSingle = index.passes <= SINGLE_LOOKUPS || known.size > MAX_KEPT_RELOCATIONS;
  const range = isSingle ? { start: address, end: address + 1n } : { start: block, end: block + BLOCK_SIZE };
  known.set(address, undefined);
  for (const relocation of image.relocations([range])) known.set(relocation.address, relocation);
  if (!isSingle) blocks.add(block);
  return known.get(address);
}

/** The link-time address in a pointer once the image is loaded; `undefined` if it depends on another image. */
export function readPointer(image: Image, address: bigint): bigint | undefined {
  const relocation = relocationAt(image, address);
  if (relocation) return relocation.target;
  const bytes = readMemory(image, address, image.layout.wordSize);
  return bytes && new Fields(bytes, image.layout, 'a pointer').word(0);
}
