import { createHmac } from 'node:crypto';
import type { AddressRange, Image } from '../image/image.js';
import { isMapped, memoryChunks } from '../image/memory.js';
import type { Recipe } from './module.js';

export function hashedRanges(recipe: Recipe): AddressRange[] {
  return recipe.message.filter((part): part is AddressRange => !(part instanceof Uint8Array));
}

export function isComputable(image: Image, recipe: Recipe): boolean {
  return hashedRanges(recipe).every((range) => range.start <= range.end && isMapped(image, range));
}

/** The exact bytes that are hashed. Each chunk is good only until the next. */
export function* messageChunks(image: Image, recipe: Recipe): Generator<Uint8Array> {
  for (const part of recipe.message) {
    if (part instanceof Uint8Array) yield part;
    else yield* memoryChunks(image, part);
  }
}

// A scheme often needs the digest to find the slot, and its caller needs it again.
const digests = new WeakMap<Recipe, Buffer>();

/** The digest of a recipe that `isComputable`. A recipe belongs to one image. */
export function computeDigest(image: Image, recipe: Recipe): Buffer {
  let digest = digests.get(recipe);
  if (!digest) {
    const hmac = createHmac(recipe.hash, recipe.key);
    for (const chunk of messageChunks(image, recipe)) hmac.update(chunk);
    digest = hmac.digest();
    digests.set(recipe, digest);
  }
  return digest;
}
