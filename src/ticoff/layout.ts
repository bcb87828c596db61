import type { Segment } from '../image/image.js';
import { LIMITS } from '../image/limits.js';
import { lengthOf, spanAt } from '../image/memory.js';
import { checkLimit } from '../io/errors.js';
import type { Headers, SectionHeader } from './headers.js';

const STYP_DSECT = 0x1;
const STYP_NOLOAD = 0x2;
const STYP_COPY = 0x10;
const STYP_TEXT = 0x20;

/** Constants and initialised variables have the same flags, so only the name tells them apart. */
const VARIABLES = /^\.(data|far|fardata|neardata)(:|$)/;

function asSegment(section: SectionHeader, isObject: boolean): Segment | undefined {
  const { name, offset, flags } = section;
  const size = lengthOf(section);
  const isStored = offset !== 0 && !(flags & STYP_NOLOAD);
  if (size === 0 || flags & (STYP_DSECT | STYP_COPY) || (isObject && !isStored)) return undefined;
  return {
    name,
    ...spanAt(isObject ? BigInt(offset) : section.start, size),
    offset,
    fileSize: isStored ? size : 0,
    readable: true,
    writable: !isStored || VARIABLES.test(name),
    executable: (flags & STYP_TEXT) !== 0,
  };
}

/** Overlays share a run address, and the file does not say which of them is there at any time. */
function overlaysAmong(segments: readonly Segment[]): Set<Segment> {
  const overlays = new Set<Segment>();
  let furthest: Segment | undefined;
  for (const segment of segments.toSorted((a, b) => Number(a.start - b.start))) {
    if (furthest && segment.start < furthest.end) overlays.add(furthest).add(segment);
    if (!furthest || segment.end > furthest.end) furthest = segment;
  }
  return overlays;
}

/** For each section header, the memory that it stands for, if that is certain. */
export function placeSections({ sections, isObject }: Headers): (Segment | undefined)[] {
  const placed = sections.map((section) => asSegment(section, isObject));
  const loaded = placed.filter((segment) => segment !== undefined);
  checkLimit('loaded sections', loaded.length, LIMITS.segments);
  const overlays = overlaysAmong(loaded);
  return placed.map((segment) => (segment && !overlays.has(segment) ? segment : undefined));
}
