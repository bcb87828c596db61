import type { AddressRange, Image } from '../image/image.js';
import { mapRange, searchMemory } from '../image/memory.js';

/** Whether the image loads this text. It may read all of memory, so ask only once a module is likely. */
export function hasText(image: Image, text: string): boolean {
  return !searchMemory(image, Buffer.from(text)).next().done;
}

/** No BoringSSL or Go module hashes zero-filled memory, and a small file can claim a great deal of it. */
export function coversZeroFill(image: Image, ranges: readonly AddressRange[]): boolean {
  return ranges.some((range) => {
    const extents = mapRange(image, range);
    return Array.isArray(extents) && extents.some(({ offset }) => offset === undefined);
  });
}
