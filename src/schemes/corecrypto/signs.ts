import type { Image } from '../../image/image.js';
import { readMemory } from '../../image/memory.js';
import type { SchemeOptions } from '../module.js';

export const SLOT_SECTION = '__TEXT,__fips_hmacs';
export const SLOT_SYMBOL = 'fipspost_precalc_hmac';

/** The self-test's entry: today's, and that of macOS 10.12 and iOS 9. */
const ENTRY_POINTS = ['fipspost_post', 'DYLIB_FIPS_POST', 'KEXT_FIPS_POST'];
const INSTALL_NAME = /(^|\/)libcorecrypto(_\w+)?\.dylib$/;

const FLAGS_AT = 24n;
const MH_DYLIB_IN_CACHE = 0x80000000;

/** It was cut out of a dyld shared cache or a kernel collection, which are sealed as a whole. */
export function wasExtracted(image: Image): boolean {
  const flags = readMemory(image, image.placement.base + FLAGS_AT, 4)?.readUInt32LE() ?? 0;
  return image.layout.littleEndian && (flags & MH_DYLIB_IN_CACHE) !== 0;
}

export function mayHold(image: Image, { symbols }: SchemeOptions): boolean {
  if (image.format !== 'macho' || image.kind === 'object') return false;
  const names = [SLOT_SYMBOL, ...ENTRY_POINTS];
  return (
    image.sections.some(({ name }) => name === SLOT_SECTION) ||
    INSTALL_NAME.test(image.loader.libraryName() ?? '') ||
    [symbols, image.loader.exports].some((table) =>
      table.find(names).some(({ name }) => names.includes(name)),
    )
  );
}
