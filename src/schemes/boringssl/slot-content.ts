import type { Image } from '../../image/image.js';
import { fileOffsetOf, readMemory } from '../../image/memory.js';
import { DIGEST_LENGTH, PLACEHOLDER_TAIL, PLACEHOLDERS } from './constants.js';

/** A slot is one or two halves of this length. */
export const HALF = DIGEST_LENGTH.sha256;
/** 32 random bytes have about 30 distinct values, and fewer than this less than once in a million times. */
const MIN_DISTINCT_BYTES = 22;

/** 32 bytes that the file holds. */
export function readHalf(image: Image, address: bigint): Buffer | undefined {
  return fileOffsetOf(image, address, HALF) === undefined ? undefined : readMemory(image, address, HALF);
}

export function isPlaceholder(half: Buffer | undefined): boolean {
  return half !== undefined && PLACEHOLDERS.includes(half.toString('hex'));
}

export function isPlaceholderTail(half: Buffer | undefined): boolean {
  return half?.toString('hex') === PLACEHOLDER_TAIL;
}

export function isBlank(half: Buffer | undefined): boolean {
  return half?.every((byte) => byte === 0) ?? false;
}

/** Rules out text, tables of small numbers and most code. It never proves that the bytes are a digest. */
export function couldBeDigest(half: Buffer | undefined): boolean {
  return half !== undefined && new Set(half).size >= MIN_DISTINCT_BYTES && half.some((byte) => byte >= 0x80);
}
