import type { Image } from '../../image/image.js';
import { readMemory } from '../../image/memory.js';
import { Fields } from '../../io/reader.js';

/** The four variables that sealing fills in. */

/** Of the key and of the digest. */
export const ARRAY_LENGTH = 32;

export const PLACEHOLDER_ARRAY = Buffer.from(
  '5b75bbe49e180355084e3fe7607e4f08aa770f0babc6585aa99f834bd06e6705',
  'hex',
);

/** The 64-bit words have had the longer one since October 2023. */
export const PLACEHOLDER_WORDS: readonly bigint[] = [0x8badf00dn, 0x4badf00d8badf00dn];

export const SYMBOLS = {
  key: 'SymCryptVolatileFipsHmacKey',
  keyAddress: 'SymCryptVolatileFipsHmacKeyRva',
  boundary: 'SymCryptVolatileFipsBoundaryOffset',
  slot: 'SymCryptVolatileFipsHmacDigest',
} as const;

/** Where the three constants are. */
export interface Constants {
  readonly key: bigint;
  /** The word that holds the key's address. The check subtracts it to learn where it was loaded. */
  readonly keyAddress: bigint;
  /** The word that holds the file offset at which hashing stops. */
  readonly boundary: bigint;
}

/** Compilers keep the three together, with some padding. */
const MAX_DISTANCE = 96n;

export function isNear(a: bigint, b: bigint): boolean {
  return a - b <= MAX_DISTANCE && b - a <= MAX_DISTANCE;
}

export function readWord(image: Image, address: bigint): bigint | undefined {
  const bytes = readMemory(image, address, image.layout.wordSize);
  return bytes && new Fields(bytes, image.layout, 'a word').word(0);
}

export function encodeWord({ layout }: Image, value: bigint): Buffer {
  const bytes = Buffer.alloc(8);
  bytes.writeBigUInt64LE(value);
  const word = bytes.subarray(0, layout.wordSize);
  return layout.littleEndian ? word : word.reverse();
}

export function holdsPlaceholderWord(image: Image, address: bigint): boolean {
  return PLACEHOLDER_WORDS.includes(readWord(image, address) ?? 0n);
}

export function holdsPlaceholderArray(image: Image, address: bigint): boolean {
  return readMemory(image, address, ARRAY_LENGTH)?.equals(PLACEHOLDER_ARRAY) ?? false;
}
