import type { Image, Section } from '../../image/image.js';
import { searchMemory, take } from '../../image/memory.js';

/** The leads to a `go:fipsinfo` record. */

export const MAGIC = '\xff Go fipsinfo \xff\0';
const SECTION_NAME = /^\.go\.fipsinfo$|,__go_fipsinfo$/;
/** A program has one record for each Go runtime in it, and the magic of each Go program that it carries. */
export const MAX_MAGIC_HITS = 1024;

export function recordSections({ sections, refutedSections = [] }: Image): Section[] {
  return [...sections, ...refutedSections].filter(({ name }) => SECTION_NAME.test(name));
}

function* searchMagic(image: Image): Generator<bigint> {
  const magic = Buffer.from(MAGIC, 'latin1');
  for (const segment of image.segments) if (segment.writable) yield* searchMemory(image, magic, segment);
}

const searched = new WeakMap<Image, readonly bigint[]>();

/** Go keeps the record among its variables. The list stops one past the limit. */
export function findMagic(image: Image): readonly bigint[] {
  const hits = searched.get(image) ?? take(searchMagic(image), MAX_MAGIC_HITS + 1);
  searched.set(image, hits);
  return hits;
}

export function mayHold(image: Image): boolean {
  return recordSections(image).length > 0 || findMagic(image).length > 0;
}
