import type { AddressRange } from '../image/image.js';
import { lengthOf, readMemory } from '../image/memory.js';
import type { Part } from './canister.js';
import { isPerfect, isRecognisable, type Fit } from './fit.js';
import { isExact, remainder } from './known.js';
import type { Placement } from './placement.js';

/** The hashed bytes between the parts that references led to: more parts, stubs, padding, or something else. */

const MAX_PADDING = 1024 * 1024;
const MAX_POOL_ALIGNMENT = 64n;
const FIRST_BYTES = 8;
/** How far before a relocation's place a linker may change bytes. */
const OPCODE_REACH = 4;

/** How many bytes of padding a gap starts with. */
function paddingLength({ subject: { image, linker } }: Placement, gap: AddressRange): number {
  const bytes = readMemory(image, gap.start, Math.min(lengthOf(gap), MAX_PADDING)) ?? Buffer.alloc(0);
  const patterns = [...linker.padding, '00'].map((pattern) => Buffer.from(pattern, 'hex'));
  let at = 0;
  for (;;) {
    const pattern = patterns.find((each) => each.equals(bytes.subarray(at, at + each.length)));
    if (!pattern) return at;
    at += pattern.length;
  }
}

/** Small functions differ only in what they refer to, so a part that is found by its bytes must agree in that. */
function agreesWithLayout(placement: Placement, { readings, overlay }: Fit): boolean {
  const {
    subject: { canister },
    layout,
    addresses,
  } = placement;
  return readings.every(({ site, reading: { use, known, addend, fromTable, symbol = site.symbol } }) => {
    const target = canister.locate(symbol, Number(addend));
    const base = target && layout.bases.get(target.part);
    if (!target || fromTable || use.endsWith('slot')) return true;
    if (base === undefined) {
      // A jump table has no bytes of its own to be known by.
      if (overlay.part.section.executable || !isExact(known)) return true;
      const fit = placement.fit(target.part, addresses.wrap(known.from - BigInt(target.offset)));
      return fit !== undefined && isRecognisable(fit);
    }
    if (use === 'branch' && isExact(known) && !layout.spotAt(addresses.wrap(known.from))) return true;
    return addresses.admits(known, (base + BigInt(target.offset)) | (symbol.thumb ? 1n : 0n));
  });
}

function startsAlike({ section, start, size, fixups }: Part, bytes: Buffer | undefined): boolean {
  const firstFixup = fixups.reduce((least, { offset }) => Math.min(least, offset - start), Infinity);
  const length = Math.max(0, Math.min(FIRST_BYTES, size, firstFixup - OPCODE_REACH));
  return (
    bytes?.subarray(0, length).equals(section.content?.subarray(start, start + length) ?? Buffer.alloc(1)) ??
    false
  );
}

/**
 * The part that a gap starts with. Linkers keep the object's order unless told otherwise, so that is tried first.
 * A short constant may be the start of a longer one, so of those the longest counts.
 */
function partInGap(
  placement: Placement,
  gap: AddressRange,
  isEligible: (part: Part) => boolean,
): Fit | undefined {
  const { layout, subject } = placement;
  const { parts } = subject.canister;
  const padding = paddingLength(placement, gap);
  const previous = layout.lastBefore(gap.start)?.part;
  const firstBytes = new Map<number, Buffer | undefined>();
  let changed: Fit | undefined;
  let longest: Fit | undefined;
  for (let step = 1; step <= parts.length && placement.spend(1); step++) {
    const part = parts[((previous?.index ?? -1) + step) % parts.length];
    if (!part?.section.content || part.section.writable || part.size === 0 || layout.bases.has(part))
      continue;
    if (!isEligible(part) || part.size <= (longest?.overlay.part.size ?? 0)) continue;
    const aligned = Number(remainder(BigInt(part.start) - gap.start, BigInt(part.section.alignment)));
    const isNext = !changed && part.section.name === previous?.section.name && part.index > previous.index;
    for (const skipped of new Set([0, aligned, padding].filter((length) => length <= padding))) {
      const base = gap.start + BigInt(skipped);
      if (!firstBytes.has(skipped)) firstBytes.set(skipped, readMemory(subject.image, base, FIRST_BYTES));
      if (base >= gap.end || (part.isMerged && skipped < padding)) continue;
      const fit = startsAlike(part, firstBytes.get(skipped)) ? placement.fit(part, base) : undefined;
      if (fit && isPerfect(fit) && agreesWithLayout(placement, fit)) {
        if (part.section.executable) return fit;
        longest = fit;
        break;
      }
      if (fit && isNext && isRecognisable(fit) && padding < lengthOf(gap)) changed ??= fit;
    }
  }
  return longest ?? changed;
}

/** Merged constants lie in gaps too. This is the end of the first run of them, or else of the gap. */
function pastMerged(placement: Placement, gap: AddressRange): bigint {
  if (!placement.spend(placement.layout.bases.size)) return gap.end;
  let end: bigint | undefined;
  for (const next of placement.layout.mergedRanges()) {
    if (next.end <= gap.start) continue;
    if (end !== undefined && next.start > end) break;
    if (end === undefined || next.end > end) end = next.end;
  }
  return end !== undefined && end < gap.end ? end : gap.end;
}

function fillWith(placement: Placement, isEligible: (part: Part) => boolean, filled: Set<Part>): void {
  for (const span of placement.subject.hashed) {
    for (let at = span.start; at < span.end;) {
      const next = placement.layout.firstAfter(at);
      if (next && next.start <= at) {
        at = next.end;
        continue;
      }
      const gap = { start: at, end: next && next.start < span.end ? next.start : span.end };
      const fit =
        paddingLength(placement, gap) === lengthOf(gap) ? undefined : partInGap(placement, gap, isEligible);
      at = fit ? fit.overlay.base + BigInt(fit.overlay.part.size) : pastMerged(placement, gap);
      if (!fit) continue;
      filled.add(fit.overlay.part);
      placement.put(fit);
      placement.spread();
    }
  }
}

/**
 * Places the parts that nothing has referred to, and those that they lead to, and returns the former.
 * Code comes first, since its references place constants more surely than their bytes do.
 */
export function fillGaps(placement: Placement, last: ReadonlySet<Part>): Set<Part> {
  const filled = new Set<Part>();
  fillWith(placement, (part) => part.section.executable && !last.has(part), filled);
  fillWith(placement, (part) => !last.has(part), filled);
  if (last.size > 0) fillWith(placement, () => true, filled);
  return filled;
}

/** On how many sides a gap touches a merged constant of the object, apart from padding. */
export function mergedNeighbours(placement: Placement, gap: AddressRange): number {
  const merged = placement.layout.mergedRanges();
  const touches = (start: bigint, end: bigint): boolean =>
    start <= end &&
    end - start <= MAX_POOL_ALIGNMENT &&
    paddingLength(placement, { start, end }) === Number(end - start);
  return (
    Number(merged.some(({ end }) => touches(end, gap.start))) +
    Number(merged.some(({ start }) => start === gap.end))
  );
}

/** The hashed bytes that are neither the object's, nor in `stubs`, nor padding. */
export function unaccounted(placement: Placement, stubs: Iterable<AddressRange>): AddressRange[] {
  const accounted = [...placement.layout.ranges(), ...stubs].sort((a, b) => Number(a.start - b.start));
  const gaps: AddressRange[] = [];
  for (const span of placement.subject.hashed) {
    let at = span.start;
    for (const { start, end } of [...accounted, { start: span.end, end: span.end }]) {
      const gap = { start: at, end: start < span.end ? start : span.end };
      const padding = gap.start < gap.end ? BigInt(paddingLength(placement, gap)) : 0n;
      if (gap.start + padding < gap.end) gaps.push({ start: gap.start + padding, end: gap.end });
      if (end > at) at = end;
    }
  }
  return gaps;
}
