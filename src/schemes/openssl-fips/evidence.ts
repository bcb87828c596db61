import type { Image } from '../../image/image.js';
import { readMemory } from '../../image/memory.js';
import type { FoundBy } from '../module.js';

/** An address, and how we know it. */
export interface Located {
  readonly address: bigint;
  readonly foundBy: FoundBy;
}

export interface Edges<Edge = Located> {
  readonly start: Edge;
  readonly end: Edge;
}

/** Bytes that may differ in something that we still recognise, so that damage shows as a mismatch. */
export const MAX_DAMAGED_BYTES = 2;

export function resembles(image: Image, address: bigint, expected: Uint8Array): boolean {
  const found = readMemory(image, address, expected.length);
  return !!found && found.filter((byte, index) => byte !== expected[index]).length <= MAX_DAMAGED_BYTES;
}

export function distinct<T>(items: Iterable<T>): T[] {
  return [...new Set(items)];
}

/** The one item, or `undefined` if there are none or several. */
export function onlyOne<T>(items: readonly T[]): T | undefined {
  return items.length === 1 ? items[0] : undefined;
}

export function areSame(a: Edges, b: Edges): boolean {
  return a.start.address === b.start.address && a.end.address === b.end.address;
}
