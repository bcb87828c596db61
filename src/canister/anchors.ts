import type { AddressRange } from '../image/image.js';
import { contains, lengthOf, readMemory } from '../image/memory.js';
import type { Range } from '../schemes/module.js';
import type { Part, Spot } from './canister.js';
import { isRecognisable, type Fit } from './fit.js';
import { commonestFirst } from './known.js';
import type { Placement } from './placement.js';

/** Finds the first part of each hashed range, without the file's symbols. */

/** The object's names for where each range starts. Some builds put a prefix on BoringSSL's. */
const START_SYMBOLS: Readonly<Record<string, RegExp>> = {
  text: /^FIPS_text_startX$|BORINGSSL_bcm_text_start$/,
  rodata: /^FIPS_rodata_start$|BORINGSSL_bcm_rodata_start$/,
};
/** A build that reads the program counter starts somewhere in or before this function. */
const PROBE = /^FIPS_text_start$/;

const LARGEST_PARTS_TRIED = 4;
const SAMPLES = 24;
const SAMPLE_SIZE = 16;
/** How far round a relocation's place a linker may change bytes. */
const FIXUP_REACH = 8;
/** An object of a few megabytes cannot account for more. */
const MAX_SEARCHED_BYTES = 64 * 1024 * 1024;

/** Offsets spread over a part, at which it has no relocation. */
function sampleOffsets({ size, start, fixups }: Part): number[] {
  const places = fixups.map(({ offset }) => offset - start).sort((a, b) => a - b);
  const step = Math.max(SAMPLE_SIZE, Math.floor(size / SAMPLES));
  const offsets: number[] = [];
  let at = 0;
  for (const place of [...places, size + FIXUP_REACH]) {
    for (; at + SAMPLE_SIZE + FIXUP_REACH <= place; at += step) offsets.push(at);
    at = Math.max(at, place + FIXUP_REACH);
  }
  return offsets;
}

/** The base on which most samples of a part agree. */
function baseByContent(part: Part, range: AddressRange, bytes: Buffer): bigint | undefined {
  const bases = sampleOffsets(part).flatMap((offset) => {
    const sample = part.section.content?.subarray(part.start + offset, part.start + offset + SAMPLE_SIZE);
    const at = sample ? bytes.indexOf(sample) : -1;
    return at < 0 ? [] : range.start + BigInt(at - offset);
  });
  return commonestFirst(bases)[0];
}

function spotOf({ subject: { canister } }: Placement, pattern: RegExp | undefined): Spot | undefined {
  const [symbol] = pattern ? canister.symbolsNamed(pattern) : [];
  return symbol && canister.locate(symbol);
}

function fitAtStart(placement: Placement, spot: Spot | undefined, range: Range): Fit | undefined {
  if (!spot || placement.layout.bases.has(spot.part)) return undefined;
  return placement.fit(spot.part, range.start - BigInt(spot.offset));
}

function fitByContent(placement: Placement, range: Range, first: Part | undefined): Fit | undefined {
  const { image, canister } = placement.subject;
  const bytes = readMemory(image, range.start, Math.min(lengthOf(range), MAX_SEARCHED_BYTES));
  const largest = canister.parts
    .filter(({ section }) => section.content && !section.writable)
    .sort((a, b) => b.size - a.size)
    .slice(0, LARGEST_PARTS_TRIED);
  for (const part of new Set([first ?? [], largest].flat())) {
    const base = bytes && !placement.layout.bases.has(part) ? baseByContent(part, range, bytes) : undefined;
    const fit = base === undefined ? undefined : placement.fit(part, base);
    if (fit && isRecognisable(fit)) return fit;
  }
  return undefined;
}

/** Returns the ranges in which nothing of the object could be recognised. */
export function anchor(placement: Placement, ranges: readonly Range[]): Range[] {
  return ranges.filter((range) => {
    const placed = placement.layout.firstAfter(range.start);
    if (range.start === range.end || (placed && contains(placed, range.start))) return false;
    const marker = spotOf(placement, START_SYMBOLS[range.name]);
    const near = marker ?? (range.name === 'text' ? spotOf(placement, PROBE) : undefined);
    const atMarker = fitAtStart(placement, marker, range);
    const fit = atMarker && isRecognisable(atMarker) ? atMarker : fitByContent(placement, range, near?.part);
    if (fit) placement.put(fit);
    return !fit;
  });
}

/** For a range that holds other code: the first byte that differs, if the two are lined up at their starts. */
export function firstDifference(
  placement: Placement,
  range: Range,
): (Spot & { address: bigint }) | undefined {
  const { image } = placement.subject;
  const spot =
    spotOf(placement, START_SYMBOLS[range.name]) ??
    (range.name === 'text' ? spotOf(placement, PROBE) : undefined);
  if (!spot) return undefined;
  // Only its head, since the whole may not fit in the file's memory.
  const size = Math.min(spot.part.size, spot.offset + lengthOf(range));
  const head = {
    ...spot.part,
    size,
    fixups: spot.part.fixups.filter(({ offset }) => offset + FIXUP_REACH <= spot.part.start + size),
  };
  const start = readMemory(image, range.start, Math.min(lengthOf(range), 4 * SAMPLE_SIZE));
  const content = spot.part.section.content?.subarray(spot.part.start, spot.part.start + size);
  const isMarked = spotOf(placement, START_SYMBOLS[range.name]) !== undefined;
  const found = isMarked || !start ? -1 : (content?.indexOf(start.subarray(0, SAMPLE_SIZE / 2)) ?? -1);
  const base = range.start - BigInt(found < 0 ? spot.offset : found);
  const offset = placement.fit(head, base)?.runs[0]?.from;
  return offset === undefined ? undefined : { part: spot.part, offset, address: base + BigInt(offset) };
}
