import type { Image } from '../../image/image.js';
import { readMemory } from '../../image/memory.js';
import { hasText } from '../content.js';

/** The module keeps its key and its digest as C strings of hex digits. */

export const USUAL_KEY = 'EAD92D38850B03D7160EA4F5C90EDD49C0B6933FAA4833213ED6F0F1596E356B';

export const DIGEST_LENGTHS = { sha256: 32, sha384: 48 } as const;
export type Hash = keyof typeof DIGEST_LENGTHS;

const MAX_DAMAGED_DIGITS = 8;
/** The least that a compiler stores at a time when it builds an automatic array. */
const KEY_PIECE = /.{4}/g;

/** The size of the string that spells a digest, with its NUL. */
export function slotSizeFor(hash: Hash): number {
  return 2 * DIGEST_LENGTHS[hash] + 1;
}

/** The `length` bytes that the digits at `address` spell, whatever follows them. */
export function readDigits(image: Image, address: bigint, length: number): Buffer | undefined {
  const text = readMemory(image, address, 2 * length)?.toString('latin1');
  return text && /^[0-9a-f]+$/i.test(text) ? Buffer.from(text, 'hex') : undefined;
}

/** The `length` bytes that the string at `address` spells, if it is just that. */
export function readHexString(image: Image, address: bigint, length: number): Buffer | undefined {
  const isTerminated = readMemory(image, address + BigInt(2 * length), 1)?.[0] === 0;
  return isTerminated ? readDigits(image, address, length) : undefined;
}

/** A key is as long as either digest. */
export function readKey(image: Image, address: bigint): Buffer | undefined {
  return (
    readHexString(image, address, DIGEST_LENGTHS.sha256) ??
    readHexString(image, address, DIGEST_LENGTHS.sha384)
  );
}

export function resemblesUsualKey(image: Image, address: bigint): boolean {
  const bytes = readMemory(image, address, USUAL_KEY.length);
  const differing = bytes?.filter((byte, index) => byte !== USUAL_KEY.charCodeAt(index));
  return differing !== undefined && differing.length <= MAX_DAMAGED_DIGITS;
}

/** Whole, or spread over instructions and constants as the 2014 generation's may be. */
export function holdsUsualKey(image: Image): boolean {
  return (USUAL_KEY.match(KEY_PIECE) ?? []).every((piece) => hasText(image, piece));
}
