import type { Image } from '../../image/image.js';
import { memoryWindows } from '../../image/memory.js';
import { HEX_LENGTH } from './constants.js';

export interface DigestMatch {
  /** Which of the digests it is. */
  readonly index: number;
  readonly address: bigint;
  readonly encoding: 'hex' | 'raw';
}

/** The first place in memory that holds one of `digests`, as raw bytes or as hex digits of either case. */
export function findAnyDigest(image: Image, digests: readonly Buffer[]): DigestMatch | undefined {
  if (digests.length === 0) return undefined;
  const texts = digests.map((digest) => digest.toString('hex'));
  const anyText = new RegExp(texts.join('|'), 'i');
  let raw: DigestMatch | undefined;
  for (const { address, bytes } of memoryWindows(image, HEX_LENGTH - 1)) {
    const text = anyText.exec(bytes.toString('latin1'));
    if (text) {
      return {
        index: texts.indexOf(text[0].toLowerCase()),
        address: address + BigInt(text.index),
        encoding: 'hex',
      };
    }
    for (const [index, digest] of digests.entries()) {
      const at = raw ? -1 : bytes.indexOf(digest);
      if (at >= 0) raw = { index, address: address + BigInt(at), encoding: 'raw' };
    }
  }
  return raw;
}
