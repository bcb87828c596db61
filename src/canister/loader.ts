import type { AddressRange } from '../image/image.js';
import { contains } from '../image/memory.js';
import type { Placement } from './placement.js';

/** The bytes of each segment from the first of `ranges` in it to the last. Few ranges make the search fast. */
function hulls(segments: readonly AddressRange[], ranges: readonly AddressRange[]): AddressRange[] {
  return segments.flatMap((segment) => {
    const [first, ...others] = ranges.filter(({ start }) => contains(segment, start));
    if (!first) return [];
    return others.reduce(
      (hull, { start, end }) => ({
        start: start < hull.start ? start : hull.start,
        end: end > hull.end ? end : hull.end,
      }),
      first,
    );
  });
}

/** Equal bytes in the file prove nothing where the loader writes over them. */
export function judgeLoaderWrites({ subject: { image }, layout, remarks }: Placement): void {
  const places = new Set<bigint>();
  for (const [{ fixups, start }, base] of layout.bases) {
    for (const { offset } of fixups) places.add(base + BigInt(offset - start));
  }
  for (const { address, type } of image.relocations(hulls(image.segments, layout.ranges()))) {
    const spot = places.has(address) ? undefined : layout.spotAt(address);
    if (spot)
      remarks.differ({ ...spot, address }, `is rewritten by the loader (${type}), but not by the object`);
  }
}
