import type { AddressRange, Image } from '../../image/image.js';
import { contains, readMemory, searchMemory, take } from '../../image/memory.js';
import { Fields, type Layout } from '../../io/reader.js';
import { defineLandmark, findLandmark, MAX_LANDMARK_HITS } from '../landmarks.js';

/** A marker is two words: this one, and one that says which marker it is. */
const MARKER_WORD = 0x1a2b3c4d;
const MARKER_SIZE = 8;
const START = 1;
const END = 0xffffffff;
/** From version 6, each source file has a marker with a small number. */
const MAX_FILE_NUMBER = 0xff;

export const MAX_COPIES = 16;

function words({ littleEndian }: Layout, ...values: number[]): Buffer {
  const bytes = Buffer.alloc(4 * values.length);
  values.forEach((value, index) => bytes[littleEndian ? 'writeUInt32LE' : 'writeUInt32BE'](value, 4 * index));
  return bytes;
}

const MARKER = defineLandmark((layout) => words(layout, MARKER_WORD));

/** Leads only: a pcapng header of version 1.0 has the bytes of a start marker. */
export interface Markers {
  readonly starts: readonly bigint[];
  readonly ends: readonly bigint[];
}

function numberOf(image: Image, address: bigint): number | undefined {
  const bytes = readMemory(image, address, MARKER_SIZE);
  const marker = bytes && new Fields(bytes, image.layout, 'a marker');
  return marker?.u32(0) === MARKER_WORD ? marker.u32(4) : undefined;
}

export function isFileMarker(image: Image, address: bigint): boolean {
  const number = numberOf(image, address) ?? 0;
  return number > START && number <= MAX_FILE_NUMBER;
}

export function hasFileMarker(image: Image, within: AddressRange): boolean {
  return findLandmark(image, MARKER).some(
    (address) => contains(within, address) && isFileMarker(image, address),
  );
}

/** Up to one more of each than `MAX_COPIES`. */
export function findMarkers(image: Image): Markers {
  const hits = findLandmark(image, MARKER);
  const numbered = (number: number): bigint[] =>
    take(
      hits.length < MAX_LANDMARK_HITS
        ? hits.filter((address) => numberOf(image, address) === number)
        : searchMemory(image, words(image.layout, MARKER_WORD, number)),
      MAX_COPIES + 1,
    );
  return { starts: numbered(START), ends: numbered(END) };
}

export function mayHold(image: Image): boolean {
  const { starts, ends } = findMarkers(image);
  return starts.length + ends.length > 0;
}
