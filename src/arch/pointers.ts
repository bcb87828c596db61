import type { Image } from '../image/image.js';
import { searchMemory, take } from '../image/memory.js';

/** Beyond this many targets, pointers to them are looked for only among the relocations. */
const MAX_POINTER_SEARCHES = 8;
const MAX_POINTERS = 65_536;
const MAX_POINTERS_TO_ONE = 64;

/** Words that may point at a target once the image is loaded, such as entries of the global offset table. */
export function pointersTo(image: Image, targets: ReadonlySet<bigint>): bigint[] {
  const pointers: bigint[] = [];
  const areFew = targets.size <= MAX_POINTER_SEARCHES;
  // A PE file holds every pointer's value in place, and a search is quicker than decoding its relocations.
  const isSearchEnough = areFew && image.format === 'pe';
  for (const { address, target } of isSearchEnough ? [] : image.relocations()) {
    if (target !== undefined && targets.has(target) && pointers.push(address) >= MAX_POINTERS) break;
  }
  if (!isSearchEnough && (image.placement.moves === 'always' || !areFew)) return pointers;
  const { littleEndian, wordSize } = image.layout;
  for (const target of targets) {
    const bytes = Buffer.alloc(8);
    bytes.writeBigUInt64LE(BigInt.asUintN(64, target));
    const word = bytes.subarray(0, wordSize);
    pointers.push(...take(searchMemory(image, littleEndian ? word : word.reverse()), MAX_POINTERS_TO_ONE));
  }
  return pointers;
}
