import type { AddressRange, Image } from '../../image/image.js';
import { contains, lengthOf, readMemory, searchMemory, storedPart, take } from '../../image/memory.js';
import type { Finding } from '../module.js';
import { customKey } from '../side-files/key-choice.js';
import { KNOWN_KEYS } from '../side-files/keys.js';

/** The key in force is a variable. From 3.1 the default one is also among the constants, as a test vector. */

const KEY_LENGTH = 32;
const KEY_ALIGNMENT = 16;
/** It lies within the first 0x1a0 bytes of the variables in every module seen. Each try may hash the file. */
const KEY_REACH = 0x400;

export const UNKNOWN_KEY =
  'the module was built with a key of its own (--fips-key), and no stored value proves which of its variables ' +
  'that is; give the fipsmodule.cnf that `openssl fipsinstall -macopt hexkey:KEY` wrote for it with --config';

function variables({ sections, segments }: Image): AddressRange[] {
  const data = sections.filter(({ name }) => /^(\.data|__DATA,__data)$/.test(name));
  return data.length > 0 ? data : segments.filter(({ writable }) => writable).map(storedPart);
}

function hasDefaultKey(image: Image, version: string | undefined): boolean {
  const places = take(searchMemory(image, KNOWN_KEYS.openssl.key), 8);
  if (places.some((address) => variables(image).some((range) => contains(range, address)))) return true;
  // An optimiser that sees the whole module may make the variable a constant.
  return places.length > (version?.startsWith('3.0.') ? 0 : 1);
}

function candidates(image: Image): Buffer[] {
  const windows = variables(image)
    .slice(0, 2)
    .flatMap((range) => {
      const bytes = readMemory(image, range.start, Math.min(lengthOf(range), KEY_REACH)) ?? Buffer.alloc(0);
      // A 32-bit target aligns an array to a word at most.
      const step = image.layout.wordSize === 8 ? KEY_ALIGNMENT / 2 : 4;
      const count = Math.max(0, Math.floor((bytes.length - KEY_LENGTH) / step) + 1);
      return Array.from({ length: count }, (_, index) =>
        bytes.subarray(index * step, index * step + KEY_LENGTH),
      );
    });
  const variety = (window: Buffer): number => window.filter((byte) => byte !== 0).length;
  const unique = new Map(windows.map((window) => [window.toString('hex'), window]));
  return [...unique.values()].sort((a, b) => variety(b) - variety(a));
}

/** The default key, or else the variable that passes one of the `proofs`, of which the cheapest come first. */
export function findKey(
  image: Image,
  version: string | undefined,
  proofs: readonly ((key: Buffer) => boolean)[],
): { key: Buffer; findings: Finding[] } | undefined {
  if (hasDefaultKey(image, version)) return { key: KNOWN_KEYS.openssl.key, findings: [] };
  const keys = candidates(image);
  for (const proof of proofs) {
    const key = keys.find(proof);
    if (key) return { key, findings: [customKey(key)] };
  }
  return undefined;
}
