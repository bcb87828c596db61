import type { Image } from '../../image/image.js';
import { searchMemory } from '../../image/memory.js';
import type { Hash } from './constants.js';

/** FIPS 180-4, sections 4.2.2 and 4.2.3. */
const FIRST_CONSTANTS = { sha256: ['428a2f98', '71374491'], sha512: ['428a2f98d728ae22'] };

/** Where the tables of a hash start. Each module has those of the hash that it uses. */
export function findRoundConstants(image: Image, hash: Hash): Iterable<bigint> {
  const words = FIRST_CONSTANTS[hash].map((word) => Buffer.from(word, 'hex'));
  return searchMemory(
    image,
    Buffer.concat(image.layout.littleEndian ? words.map((word) => word.reverse()) : words),
  );
}
