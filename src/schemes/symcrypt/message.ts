import type { Image } from '../../image/image.js';
import type { FileRange, FoundBy, MessagePart } from '../module.js';
import { withReplaced } from '../recipe.js';
import type { Entry, Part, Tables } from './tables.js';
import { encodeWord } from './values.js';

/** R_X86_64_RELATIVE, R_AARCH64_RELATIVE and R_ARM_RELATIVE. The check goes by the number on every CPU. */
export const RELATIVE_TYPES: readonly number[] = [8, 1027, 23];
export const JUMP_SLOT_TYPES: readonly number[] = [7, 1026, 22];
export const GLOB_DAT_TYPES: readonly number[] = [6, 1025, 21];
const R_X86_64_64 = 1;
export const ZEROED_TYPES: readonly number[] = [R_X86_64_64, ...GLOB_DAT_TYPES, ...JUMP_SLOT_TYPES];

export interface Replacement {
  readonly offset: number;
  readonly bytes: Uint8Array;
}

/** The segments, cut off at the boundary. The check fails on any that starts after it. */
export function hashedParts({ loads }: Tables, boundary: number): Part[] {
  return loads
    .filter(({ offset }) => offset <= boundary)
    .map((load) => {
      const length = Math.min(load.length, boundary - load.offset);
      return { ...load, length, end: load.start + BigInt(length) };
    });
}

export function describeParts(parts: readonly Part[], foundBy: FoundBy): FileRange[] {
  return parts
    .filter(({ length }) => length > 0)
    .map(({ index, offset, length }) => ({ name: `segment ${index}`, offset, length, foundBy }));
}

function replacing(
  image: Image,
  { relocations }: Tables,
  parts: readonly Part[],
  valueOf: (entry: Entry) => bigint | undefined,
): Replacement[] {
  return relocations.flatMap((entry) => {
    const part = parts.find(({ start, end }) => entry.address >= start && entry.address < end);
    const value = valueOf(entry);
    if (!part || value === undefined) return [];
    return { offset: part.offset + Number(entry.address - part.start), bytes: encodeWord(image, value) };
  });
}

/** What the check makes of each relocated word when it undoes the loader's work. */
export function undoneAtRunTime(image: Image, tables: Tables, parts: readonly Part[]): Replacement[] {
  return replacing(image, tables, parts, ({ type, addend }) => {
    if (ZEROED_TYPES.includes(type)) return 0n;
    return RELATIVE_TYPES.includes(type) ? addend : undefined;
  });
}

/** SymCrypt's own script clears the jump slots, and expects the linker to have left the rest as the check wants it. */
export function undoneByScript(image: Image, tables: Tables, parts: readonly Part[]): Replacement[] {
  return replacing(image, tables, parts, ({ type }) => (JUMP_SLOT_TYPES.includes(type) ? 0n : undefined));
}

/** Those of `replacements` that change a byte. Most words are in the file as they count. */
export function differing(image: Image, replacements: readonly Replacement[]): Replacement[] {
  const file = image.reader.cached();
  return replacements.filter(
    ({ offset, bytes }) =>
      !file.contains(offset, bytes.length) || !file.bytes(offset, bytes.length, 'a word').equals(bytes),
  );
}

export function messageOf(parts: readonly Part[], replacements: readonly Replacement[]): MessagePart[] {
  return parts.flatMap(({ offset, length }) => withReplaced({ offset, length }, replacements));
}
