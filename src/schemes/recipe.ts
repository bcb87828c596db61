import { createHash, createHmac } from 'node:crypto';
import type { AddressRange, Image } from '../image/image.js';
import { isMapped, lengthOf, memoryChunks } from '../image/memory.js';
import { Reader } from '../io/reader.js';
import type { FileSpan, MessagePart, Recipe } from './module.js';

export function isFileSpan(part: MessagePart): part is FileSpan {
  return !(part instanceof Uint8Array) && !('start' in part);
}

/** The runs of memory in the message. */
export function hashedRanges(recipe: Recipe): AddressRange[] {
  return recipe.message.filter((part): part is AddressRange => 'start' in part);
}

export function hashedFileSpans(recipe: Recipe): FileSpan[] {
  return recipe.message.filter(isFileSpan);
}

export function partLength(part: MessagePart): number {
  return 'start' in part ? lengthOf(part) : part.length;
}

/** A span of the file in which other bytes count in place of some, such as zeros for the slot. */
export function withReplaced(
  span: FileSpan,
  replacements: readonly { offset: number; bytes: Uint8Array }[],
): MessagePart[] {
  const parts: MessagePart[] = [];
  const end = span.offset + span.length;
  let at = span.offset;
  for (const { offset, bytes } of replacements.toSorted((a, b) => a.offset - b.offset)) {
    const [from, to] = [Math.max(offset, at), Math.min(offset + bytes.length, end)];
    if (from >= to) continue;
    if (from > at) parts.push({ offset: at, length: from - at });
    parts.push(bytes.subarray(from - offset, to - offset));
    at = to;
  }
  return at < end ? [...parts, { offset: at, length: end - at }] : parts;
}

export function isComputable(image: Image, recipe: Recipe): boolean {
  const file = new Reader(image.reader.source);
  return (
    hashedRanges(recipe).every((range) => range.start <= range.end && isMapped(image, range)) &&
    hashedFileSpans(recipe).every(({ offset, length }) => file.contains(offset, length))
  );
}

/** The exact bytes that are hashed. Each chunk is good only until the next. */
export function* messageChunks(image: Image, { message }: Pick<Recipe, 'message'>): Generator<Uint8Array> {
  const file = new Reader(image.reader.source);
  for (const part of message) {
    if (part instanceof Uint8Array) yield part;
    else if (isFileSpan(part)) yield* file.chunks(part.offset, part.length, 'a hashed span');
    else yield* memoryChunks(image, part);
  }
}

// A scheme often needs the digest to find the slot, and its caller needs it again.
const digests = new WeakMap<Recipe, Buffer>();

/** The digest of a recipe that `isComputable`. A recipe belongs to one image. */
export function computeDigest(image: Image, recipe: Recipe): Buffer {
  let digest = digests.get(recipe);
  if (!digest) {
    const hash = recipe.key ? createHmac(recipe.hash, recipe.key) : createHash(recipe.hash);
    for (const chunk of messageChunks(image, recipe)) hash.update(chunk);
    digest = hash.digest();
    digests.set(recipe, digest);
  }
  return digest;
}
