import type { AddressRange, Image } from '../../image/image.js';
import { readMemory, searchMemory, take } from '../../image/memory.js';
import { findLandmark, MAX_LANDMARK_HITS } from '../landmarks.js';
import { HMAC_KEY, MARKER_LENGTH, markerBytes, type MarkerName } from './constants.js';
import { distinct, onlyOne, resembles, type Edges, type Located } from './evidence.js';
import { rangeOf } from './message.js';
import { RODATA_END } from './signs.js';

/** The constants of a full module take about 100 KB. */
const USUAL_RODATA_SIZE = 256n * 1024n;

/** The span of the sections with a name. MSVC's linker can leave several. */
export function sectionSpan(image: Image, name: string): AddressRange | undefined {
  const sections = image.sections.filter((section) => section.name.split('$')[0] === name);
  const [first] = sections;
  return (
    first &&
    sections.reduce<AddressRange>(
      (span, { start, end }) => ({
        start: start < span.start ? start : span.start,
        end: end > span.end ? end : span.end,
      }),
      first,
    )
  );
}

function isMarker(image: Image, address: bigint): boolean {
  // In a big-endian file, the symbol's own name starts like the marker.
  const isName = readMemory(image, address + BigInt(MARKER_LENGTH), 2)?.toString('latin1') === 't\0';
  return image.layout.littleEndian || !isName;
}

function findMarker(image: Image, name: MarkerName, within?: AddressRange): bigint[] {
  const marker = markerBytes(name, image.layout);
  const search = (from: number, to: number): bigint[] =>
    take(searchMemory(image, marker.subarray(from, to), within), MAX_LANDMARK_HITS)
      .map((address) => address - BigInt(from))
      .filter((address) => isMarker(image, address));
  const intact = search(0, MARKER_LENGTH);
  if (intact.length > 0) return intact;
  // A start marker is hashed, so it may be what is damaged. One of its halves then leads to it.
  const half = MARKER_LENGTH / 2;
  const halves = distinct([...search(0, half), ...search(half, MARKER_LENGTH)]);
  return halves.filter((address) => resembles(image, address, marker));
}

const marked = (address: bigint): Located => ({ address, foundBy: 'marker' });

export function resemblesMarker(image: Image, name: MarkerName, address: bigint): boolean {
  return resembles(image, address, markerBytes(name, image.layout));
}

/** The marker that ends the constants of each module, in address order. */
export function findEndMarkers(image: Image): { ends: bigint[]; areAll: boolean } {
  const hits = findLandmark(image, RODATA_END);
  const section = hits.length === 0 ? sectionSpan(image, 'fipsro') : undefined;
  return {
    ends: section
      ? findMarker(image, 'rodataEnd', section)
      : hits.filter((address) => isMarker(image, address)),
    areAll: hits.length < MAX_LANDMARK_HITS,
  };
}

/** The pairs that `end` may close, the likeliest first. `previous` is the end marker before it. */
export function* markedRodata(image: Image, end: bigint, previous = -1n): Generator<Edges> {
  const usual = end - USUAL_RODATA_SIZE;
  const nearest = findMarker(image, 'rodataStart', {
    start: usual > previous ? usual : previous + 1n,
    end,
  }).at(-1);
  if (nearest !== undefined) yield { start: marked(nearest), end: marked(end) };
  const others = findMarker(image, 'rodataStart').filter((start) => start !== nearest);
  for (const start of [
    ...others.filter((each) => each < end).reverse(),
    ...others.filter((each) => each > end),
  ]) {
    yield { start: marked(start), end: marked(end) };
  }
}

/** With MSVC, the text lies between two markers in its own section. */
export function findTextMarkers(image: Image): Edges | undefined {
  const section = sectionSpan(image, 'fipstx');
  if (!section) return undefined;
  const start = onlyOne(findMarker(image, 'textStart', section));
  const end = onlyOne(findMarker(image, 'textEnd', section));
  return start === undefined || end === undefined ? undefined : { start: marked(start), end: marked(end) };
}

/** Two markers alone could be the data of a tool like this one. A module keeps its key between them. */
export function hasKeyBetween(image: Image, rodata: Edges): boolean {
  return take(searchMemory(image, Buffer.from(HMAC_KEY), rangeOf('rodata', rodata)), 1).length > 0;
}
