import type { Image } from '../../image/image.js';
import { readMemory, searchMemory, take } from '../../image/memory.js';
import type { Expectation, FoundBy, Slot } from '../module.js';
import type { Located } from './locate.js';
import { ARRAY_LENGTH, holdsPlaceholderArray, PLACEHOLDER_ARRAY } from './values.js';

function slotAt(address: bigint | undefined, foundBy: FoundBy): Slot | undefined {
  return address === undefined ? undefined : { address, length: ARRAY_LENGTH, encoding: 'raw', foundBy };
}

function only<T>(items: readonly T[]): T | undefined {
  return items.length === 1 ? items[0] : undefined;
}

/** The variable that holds `content`: among those that the check uses, or among all if its code is unread. */
function variableHolding(image: Image, { variables }: Located, content: Buffer): bigint | undefined {
  if (variables?.length) {
    return only(variables.filter((address) => readMemory(image, address, ARRAY_LENGTH)?.equals(content)));
  }
  const writable = image.segments.filter((segment) => segment.writable);
  return only(writable.flatMap((segment) => take(searchMemory(image, content, segment), 2)));
}

/** The slot, as far as it shows before there is a digest. */
export function findSlot(image: Image, located: Located): Slot | undefined {
  return (
    slotAt(only(located.variables ?? []), 'self-test-code') ??
    slotAt(variableHolding(image, located, PLACEHOLDER_ARRAY), 'placeholder')
  );
}

export function slotHolding(image: Image, located: Located, digest: Buffer): Slot | undefined {
  return slotAt(variableHolding(image, located, digest), 'digest-match');
}

/** With no slot, no variable that the check may use holds the right digest. */
export function expectationOf(image: Image, slot: Slot | undefined): Expectation {
  if (slot && holdsPlaceholderArray(image, slot.address)) return { state: 'unpatched' };
  const digest = slot && readMemory(image, slot.address, ARRAY_LENGTH);
  return digest ? { state: 'digest', digest } : { state: 'wrong' };
}
