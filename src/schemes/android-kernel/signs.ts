import type { Image } from '../../image/image.js';
import { lengthOf, readMemory } from '../../image/memory.js';
import type { SchemeOptions } from '../module.js';

export const SLOT_SYMBOL = 'fips140_integ_hmac_digest';
export const KEY_SYMBOL = 'fips140_integ_hmac_key';

const MAX_MODINFO_SIZE = 64 * 1024;

/** A field of `.modinfo`, which the kernel reads. */
export function moduleInfo(image: Image, field: string): string | undefined {
  const section = image.sections.find(({ name }) => name === '.modinfo');
  const bytes = section && readMemory(image, section.start, Math.min(lengthOf(section), MAX_MODINFO_SIZE));
  const entries = bytes?.toString().split('\0');
  return entries?.find((entry) => entry.startsWith(`${field}=`))?.slice(field.length + 1);
}

export function mayHold(image: Image, { symbols }: SchemeOptions): boolean {
  if (image.format !== 'elf' || image.kind !== 'object' || image.arch !== 'aarch64') return false;
  return moduleInfo(image, 'name')?.endsWith('fips140') || symbols.find([SLOT_SYMBOL, KEY_SYMBOL]).length > 0;
}
