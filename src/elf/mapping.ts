import type { Segment } from '../image/image.js';
import { lengthOf, overlaps } from '../image/memory.js';

/** An ELF loader maps its segments in the order of their headers, in whole pages, each over those before it. */

const PAGE_SIZE = 4096n;

function shiftOf({ start, offset }: Segment): bigint {
  return start - BigInt(offset);
}

/** Firmware packs its segments more tightly than pages, and is copied into place. No kernel goes by `p_align`. */
function canBePaged(segments: readonly Segment[]): boolean {
  return segments.every((segment) => segment.fileSize === 0 || shiftOf(segment) % PAGE_SIZE === 0n);
}

/** The segment over other bounds, with the same bytes at the same addresses. */
function resized(segment: Segment, start: bigint, end: bigint): Segment {
  const skipped = Number(start - segment.start);
  const fileSize = Math.max(0, Math.min(segment.fileSize - skipped, Number(end - start)));
  return { ...segment, start, end, offset: segment.offset + skipped, fileSize };
}

/** Grows a segment over what it replaces of `earlier` ones in its first and last page. */
function withReplacedBytes(segment: Segment, earlier: readonly Segment[], fileSize: number): Segment {
  if (segment.fileSize === 0) return segment;
  const pages = {
    start: segment.start - (segment.start % PAGE_SIZE),
    end: ((segment.end + PAGE_SIZE - 1n) / PAGE_SIZE) * PAGE_SIZE,
  };
  const replaced = earlier.filter((other) => overlaps(other, pages) && shiftOf(other) !== shiftOf(segment));
  const start = replaced.some((other) => other.start < segment.start) ? pages.start : segment.start;
  const end = replaced.some((other) => other.end > segment.end) ? pages.end : segment.end;
  const endsInZeros = segment.fileSize < lengthOf(segment);
  const stored = endsInZeros
    ? segment.fileSize
    : Math.min(Number(end - segment.start), fileSize - segment.offset);
  return resized({ ...segment, fileSize: stored }, start, end);
}

/** What is left in memory of each segment, such as those of a linker script's OVERLAY. */
export function mapInOrder(segments: readonly Segment[], fileSize: number): Segment[] {
  const isPaged = canBePaged(segments);
  let mapped: Segment[] = [];
  for (const segment of segments.filter(({ start, end }) => start < end)) {
    const top = isPaged ? withReplacedBytes(segment, mapped, fileSize) : segment;
    mapped = mapped.flatMap((below) => {
      if (!overlaps(below, top)) return below;
      return [
        ...(below.start < top.start ? [resized(below, below.start, top.start)] : []),
        ...(below.end > top.end ? [resized(below, top.end, below.end)] : []),
      ];
    });
    mapped.push(top);
  }
  return mapped;
}
