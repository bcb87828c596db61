import type { Image } from '../../image/image.js';
import { readMemory } from '../../image/memory.js';
import { AUTHENTICATION_HASHES, HEX_LENGTH, PLACEHOLDER } from './constants.js';
import { MAX_DAMAGED_BYTES, resembles } from './evidence.js';

const startsAsPasswordHash = (text: string): boolean =>
  AUTHENTICATION_HASHES.some((start) => text.startsWith(start));

export function isAuthenticationHash(image: Image, address: bigint): boolean {
  return startsAsPasswordHash(readMemory(image, address, HEX_LENGTH)?.toString('latin1') ?? '');
}

export function looksLikeSlot(image: Image, address: bigint): boolean {
  const text = readMemory(image, address, HEX_LENGTH)?.toString('latin1');
  if (text === undefined || startsAsPasswordHash(text)) return false;
  const isHex = !text.includes('\0') && text.replace(/[0-9a-f]/gi, '').length <= MAX_DAMAGED_BYTES;
  return isHex || resembles(image, address, Buffer.from(PLACEHOLDER));
}
