import { Fields } from '../io/reader.js';
import type { AddressRange, Image, Relocation } from './image.js';
import { contains, readMemory, segmentAt, spanAt } from './memory.js';

/** The first look-ups each make a quick pass for a few neighbouring words. Later ones decode a block at a time. */
const QUICK_LOOKUPS = 64;
const RUN_SIZE = 128n;
const BLOCK_SIZE = 1n << 20n;
const MAX_PASSES = 256;
const MAX_KEPT_RELOCATIONS = 300_000;

interface Index {
  readonly known: Map<bigint, Relocation>;
  readonly decoded: AddressRange[];
}

const indexes = new WeakMap<Image, Index>();

function rangeToDecode(image: Image, address: bigint, { known, decoded }: Index): AddressRange {
  const around = (size: bigint): AddressRange => spanAt(address - (address % size), Number(size));
  if (known.size > MAX_KEPT_RELOCATIONS) return around(RUN_SIZE);
  // Mach-O's tables can only be read from their start, and a fixed program's hold nothing but its imports.
  if (image.format === 'macho' && image.placement.moves === 'never') return { start: 0n, end: 1n << 64n };
  const block = around(BLOCK_SIZE);
  if (decoded.length >= QUICK_LOOKUPS) return block;
  // Position-independent code has no relocations, so one pass answers for all of its literals.
  const segment = image.format === 'pe' ? undefined : segmentAt(image, address);
  if (!segment || segment.writable) return around(RUN_SIZE);
  return {
    start: segment.start > block.start ? segment.start : block.start,
    end: segment.end < block.end ? segment.end : block.end,
  };
}

/** The relocation that starts at `address`. Once the limits on work are spent, one of unknown value. */
export function relocationAt(image: Image, address: bigint): Relocation | undefined {
  let index = indexes.get(image);
  if (!index) indexes.set(image, (index = { known: new Map(), decoded: [] }));
  const { known, decoded } = index;
  if (decoded.some((range) => contains(range, address))) return known.get(address);
  if (decoded.length >= MAX_PASSES) return { address, size: 0, type: 'unknown', kind: 'other' };
  const range = rangeToDecode(image, address, index);
  for (const relocation of image.relocations([range])) known.set(relocation.address, relocation);
  decoded.push(range);
  return known.get(address);
}

/** The link-time address in a pointer once the image is loaded; `undefined` if it depends on another image. */
export function readPointer(image: Image, address: bigint): bigint | undefined {
  const relocation = relocationAt(image, address);
  if (relocation) return relocation.target;
  const bytes = readMemory(image, address, image.layout.wordSize);
  return bytes && new Fields(bytes, image.layout, 'a pointer').word(0);
}
