import type { AddressRange, Image } from '../../image/image.js';
import { overlaps } from '../../image/memory.js';
import type { Finding, FoundBy, Range, Recipe } from '../module.js';
import { KEY_LENGTH, type Hash } from './constants.js';

/** Where a module lies. Only the shared form has `rodata`: the static form keeps its constants in `text`. */
export interface Boundary {
  readonly text: Range;
  readonly rodata?: Range | undefined;
}

/** The slot's address, before the hash and so the digest's length is known. */
export interface SlotPlace {
  readonly address: bigint;
  readonly foundBy: FoundBy;
  /** The size of its symbol, if that has one. */
  readonly size?: number | undefined;
  /** The hash whose length the self-test compares, if its code shows that. */
  readonly comparedHash?: Hash | undefined;
}

interface Seen {
  readonly slot?: SlotPlace | undefined;
  readonly findings?: readonly Finding[];
}

export interface BoundedSighting extends Seen {
  readonly boundary: Boundary;
  /** Zeros, unless the code shows another. */
  readonly key?: Uint8Array | undefined;
}

/** A module that is there for certain, with its boundary or the reason why that is not known. */
export type Sighting = BoundedSighting | (Seen & { readonly missing: string });

export function isBounded(sighting: Sighting): sighting is BoundedSighting {
  return 'boundary' in sighting;
}

export function namedRange(name: 'text' | 'rodata', { start, end }: AddressRange, foundBy: FoundBy): Range {
  return { name, start, end, startFoundBy: foundBy, endFoundBy: foundBy };
}

export function rangesOf({ text, rodata }: Boundary): Range[] {
  return rodata ? [text, rodata] : [text];
}

/** The start and the end of the text, then those of the constants. */
export function markersOf(boundary: Boundary): bigint[] {
  return rangesOf(boundary).flatMap(({ start, end }) => [start, end]);
}

export function isHashed(boundary: Boundary, span: AddressRange): boolean {
  return rangesOf(boundary).some((range) => overlaps(range, span));
}

/** The shared form puts this before each range. It has 8 bytes on 32-bit targets too. */
export function lengthPrefix({ start, end }: AddressRange, littleEndian = true): Buffer {
  const prefix = Buffer.alloc(8);
  prefix.writeBigUInt64LE(BigInt.asUintN(64, end - start));
  return littleEndian ? prefix : prefix.reverse();
}

export interface BoringRecipe extends Recipe {
  readonly hash: Hash;
}

/**
 * The recipes that a module may follow with one hash, the usual one first. AWS-LC and both injectors write
 * lengths little-endian; BoringSSL's own check writes them in the CPU's order.
 */
export function recipesFor(
  image: Image,
  { boundary, key = new Uint8Array(KEY_LENGTH) }: BoundedSighting,
  hash: Hash,
): [BoringRecipe, ...BoringRecipe[]] {
  if (!boundary.rodata) return [{ hash, key, message: [boundary.text] }];
  const shared = (littleEndian: boolean): BoringRecipe => ({
    hash,
    key,
    message: rangesOf(boundary).flatMap((range) => [lengthPrefix(range, littleEndian), range]),
  });
  return image.layout.littleEndian ? [shared(true)] : [shared(true), shared(false)];
}
