import type { Image } from '../../image/image.js';
import type { Expectation, FileSlot } from '../module.js';
import { storedSections } from './elf-tables.js';

/** The form in which a library hashes its whole file, and keeps the digest in a section that counts as zeros. */

export const DIGEST_LENGTH = 32;

export const NO_RODATA1 =
  'the library looks for its digest in a section .rodata1 whose address is its offset in the file, and there ' +
  'is none; use the file as it was linked, with its section headers';

export function slotAt(offset: number): FileSlot {
  return { offset, length: DIGEST_LENGTH, encoding: 'raw', foundBy: 'section' };
}

/** The check takes the slot's address for its offset, so a slot is certain only where they are equal. */
export function findRodata1(image: Image): FileSlot | undefined {
  const section = storedSections(image).find(
    ({ name, length }) => name === '.rodata1' && length === DIGEST_LENGTH,
  );
  return section && section.address === section.offset ? slotAt(section.offset) : undefined;
}

/** The check finds its slot with this function, which neither library otherwise calls. */
export function looksForRodata1(image: Image): boolean {
  return image.loader.imports(['dladdr1']).length > 0;
}

export function storedDigest(image: Image, { offset, length }: FileSlot): Buffer | undefined {
  const digest = Buffer.from(image.reader.bytes(offset, length, 'the digest'));
  return digest.some((byte) => byte !== 0) ? digest : undefined;
}

export function expecting(digest: Buffer | undefined): Expectation {
  return digest ? { state: 'digest', digest } : { state: 'unpatched' };
}
