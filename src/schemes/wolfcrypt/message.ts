import type { AddressRange } from '../../image/image.js';
import { contains } from '../../image/memory.js';
import type { FoundBy, Module, Recipe } from '../module.js';
import type { Check } from './check.js';
import { DIGEST_LENGTHS } from './hex-strings.js';

export type Boundary = Pick<Check, 'hash' | 'text' | 'rodata' | 'slot'>;

/** The slot is left out, not zeroed, and only from the constants. */
export function hashedConstants({ rodata, slot }: Boundary): AddressRange[] {
  if (!contains(rodata, slot.start)) return [rodata];
  return [
    { start: rodata.start, end: slot.start },
    { start: slot.end, end: rodata.end },
  ];
}

export function recipeFor(boundary: Boundary, key: Uint8Array): Recipe {
  return { hash: boundary.hash, key, message: [boundary.text, ...hashedConstants(boundary)] };
}

export function describeBoundary(
  { hash, text, rodata, slot }: Boundary,
  foundBy: FoundBy,
): Required<Pick<Module, 'ranges' | 'slot'>> {
  const evidence = { startFoundBy: foundBy, endFoundBy: foundBy };
  return {
    ranges: [
      { name: 'text', ...text, ...evidence },
      { name: 'rodata', ...rodata, ...evidence },
    ],
    slot: {
      address: slot.start,
      length: 2 * DIGEST_LENGTHS[hash],
      encoding: 'hex',
      upperCase: true,
      foundBy,
    },
  };
}
