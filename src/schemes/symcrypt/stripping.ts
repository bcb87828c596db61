import { createHash } from 'node:crypto';
import type { Image } from '../../image/image.js';
import type { Finding } from '../module.js';
import type { Replacement } from './message.js';
import { FIELDS, readHeader } from './tables.js';
import { ARRAY_LENGTH } from './values.js';

/**
 * The digest covers the ELF header, whose fields about the section table change when a file is stripped.
 * The key is no secret and any will do, so ours is those fields and their hash. That keeps a build
 * reproducible, and lets `verify` prove that stripping is all that happened.
 */

/** e_shentsize, e_shnum and e_shstrndx. */
const COUNTS_SIZE = 6;
const SHT_SYMTAB = 2;
const SH_TYPE = 4;

const CURE = 'Run `incorekit embed` on it; next time, strip first';

function sectionFields(image: Image): Replacement[] {
  const { wordSize } = image.layout;
  const { e_shoff, e_shentsize } = FIELDS[wordSize];
  const { bytes } = readHeader(image);
  return [
    { offset: e_shoff, bytes: bytes.subarray(e_shoff, e_shoff + wordSize) },
    { offset: e_shentsize, bytes: bytes.subarray(e_shentsize, e_shentsize + COUNTS_SIZE) },
  ];
}

function keyFrom(fields: readonly Replacement[]): Buffer {
  const record = Buffer.concat(fields.map(({ bytes }) => bytes));
  return Buffer.concat([record, createHash('sha256').update(record).digest()], ARRAY_LENGTH);
}

export function newKey(image: Image): Buffer {
  return keyFrom(sectionFields(image));
}

/** The fields as they were when `newKey` made this key, if it did. */
function fieldsIn(image: Image, key: Buffer): Replacement[] | undefined {
  let at = 0;
  const fields = sectionFields(image).map(({ offset, bytes }) => ({
    offset,
    bytes: key.subarray(at, (at += bytes.length)),
  }));
  return keyFrom(fields).equals(key) ? fields : undefined;
}

/** A section table that cannot be read is no sign of stripping. */
function lacksSymbolTable(image: Image): boolean {
  const { e_shoff, e_shentsize } = FIELDS[image.layout.wordSize];
  const header = readHeader(image);
  const [offset, size, count] = [header.size(e_shoff), header.u16(e_shentsize), header.u16(e_shentsize + 2)];
  if (offset === 0) return true;
  if (size < SH_TYPE + 4 || !image.reader.contains(offset, size * count)) return false;
  const file = image.reader.cached();
  return Array.from({ length: count }).every(
    (_, index) => file.fields(offset + index * size + SH_TYPE, 4, 'a section header').u32(0) !== SHT_SYMTAB,
  );
}

/** For a module whose digest is wrong. `matchesWith` tells whether it is right with other bytes in place. */
export function strippedAfterSealing(
  image: Image,
  key: Buffer,
  matchesWith: (replacements: readonly Replacement[]) => boolean,
): Finding[] {
  const code = 'stripped-after-sealing';
  const earlier = fieldsIn(image, key);
  if (earlier && key.equals(newKey(image))) return [];
  if (earlier && matchesWith(earlier)) {
    const message =
      'strip or objcopy changed the ELF header after the file was sealed, and the digest covers that ' +
      `header. No other hashed byte has changed. ${CURE}`;
    return [{ code, severity: 'error', message }];
  }
  if (!lacksSymbolTable(image)) return [];
  const sign = earlier ? 'and had other sections when it got its key' : "which SymCrypt's own script needs";
  const message =
    `the file has no symbol table, ${sign}. So it seems to have been stripped after sealing, which breaks the ` +
    `digest, as that covers the ELF header. Whether anything else has changed does not show. ${CURE}`;
  return [{ code, severity: 'warning', message }];
}
