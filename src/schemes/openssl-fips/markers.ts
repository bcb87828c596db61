import type { AddressRange, Image } from '../../image/image.js';
import { readMemory, searchMemory, take } from '../../image/memory.js';
import { defineLandmark, findLandmark, MAX_LANDMARK_HITS } from '../landmarks.js';
import { MARKER_LENGTH, markerBytes, type MarkerName } from './constants.js';
import { distinct, onlyOne, resembles, type Edges, type Located } from './evidence.js';
import type { ModuleSymbols } from './symbols.js';

/** More copies of the module than this in one image are not looked at. */
export const MAX_MODULES = 4;

/** The end marker, as it is not hashed and no symbol's name contains it. */
const RODATA_END = defineLandmark((layout) => markerBytes('rodataEnd', layout));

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

function rodataBySymbols(image: Image, { rodataStart, rodataEnd }: ModuleSymbols): Edges | undefined {
  if (!rodataStart || !rodataEnd) return undefined;
  // A program that only uses a library's markers has empty room for copies of them.
  const isCopy = readMemory(image, rodataStart.address, MARKER_LENGTH)?.every((byte) => byte === 0);
  if (isCopy && image.encrypted.length === 0) return undefined;
  return {
    start: { address: rodataStart.address, foundBy: 'symbol' },
    end: { address: rodataEnd.address, foundBy: 'symbol' },
  };
}

/** The constants of each module in the image. */
export function findRodata(image: Image, symbols: ModuleSymbols): Edges[] {
  const named = rodataBySymbols(image, symbols);
  if (named) return [named];
  const section = sectionSpan(image, 'fipsro');
  const ends = section
    ? findMarker(image, 'rodataEnd', section)
    : findLandmark(image, RODATA_END).filter((address) => isMarker(image, address));
  if (ends.length === 0) return [];
  const starts = findMarker(image, 'rodataStart', section);
  return ends
    .flatMap((end, index) => {
      const previous = ends[index - 1] ?? -1n;
      const start =
        starts.findLast((address) => address > previous && address < end) ??
        (ends.length === 1 ? onlyOne(starts) : undefined);
      return start === undefined ? [] : [{ start: marked(start), end: marked(end) }];
    })
    .slice(0, MAX_MODULES);
}

/** With MSVC, the text lies between two markers in its own section. */
export function findTextMarkers(image: Image): Edges | undefined {
  const section = sectionSpan(image, 'fipstx');
  if (!section) return undefined;
  const start = onlyOne(findMarker(image, 'textStart', section));
  const end = onlyOne(findMarker(image, 'textEnd', section));
  return start === undefined || end === undefined ? undefined : { start: marked(start), end: marked(end) };
}
