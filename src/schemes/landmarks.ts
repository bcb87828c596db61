import type { Image } from '../image/image.js';
import { memoryWindows } from '../image/memory.js';
import type { Layout } from '../io/reader.js';

/** Bytes that give away a module with no symbols. All schemes share one pass over an image. */
export type Landmark = (layout: Layout) => Uint8Array;

/** Places kept for one landmark. A real file has one for each module. */
export const MAX_LANDMARK_HITS = 64;

const LANDMARKS: Landmark[] = [];
const searched = new WeakMap<Image, Map<Landmark, bigint[]>>();

/** Call it once, at the top level of a scheme. */
export function defineLandmark(landmark: Landmark): Landmark {
  LANDMARKS.push(landmark);
  return landmark;
}

/** A search stops at each place that has its first byte. Programs have these least, of those in landmarks. */
const RARE_BYTES = [0x1a, 0x2b, 0x5b];

/** The end of a needle, from its rarest byte. */
function tailOf(needle: Uint8Array): Uint8Array {
  const starts = RARE_BYTES.map((byte) => needle.indexOf(byte));
  return needle.subarray(starts.find((at) => at >= 0 && at < needle.length - 1) ?? 0);
}

function* offsetsOf(bytes: Buffer, needle: Uint8Array, tail: Uint8Array): Generator<number> {
  const lead = needle.length - tail.length;
  for (let at = bytes.indexOf(tail, lead), misses = 0; at >= 0; at = bytes.indexOf(tail, at + 1)) {
    if (bytes.compare(needle, 0, lead, at - lead, at) === 0) yield at - lead;
    // Data that is full of the tail is searched faster for the whole.
    else if (++misses > MAX_LANDMARK_HITS) return yield* offsetsOf(bytes, needle, needle);
  }
}

function searchAll(image: Image): Map<Landmark, bigint[]> {
  const searches = LANDMARKS.map((landmark) => {
    const needle = landmark(image.layout);
    return { landmark, needle, tail: tailOf(needle), hits: [] as bigint[] };
  });
  const overlap = Math.max(...searches.map(({ needle }) => needle.length)) - 1;
  for (const { address, bytes } of memoryWindows(image, overlap)) {
    for (const { needle, tail, hits } of searches) {
      for (const at of offsetsOf(bytes, needle, tail)) {
        if (hits.length === MAX_LANDMARK_HITS) break;
        const hit = address + BigInt(at);
        // A short needle can lie whole in the overlap of two windows.
        if (!hits.includes(hit)) hits.push(hit);
      }
    }
  }
  return new Map(searches.map(({ landmark, hits }) => [landmark, hits]));
}

/** Where a landmark is loaded, in address order. The first call reads all of the image's memory. */
export function findLandmark(image: Image, landmark: Landmark): readonly bigint[] {
  let found = searched.get(image);
  if (!found?.has(landmark)) {
    found = searchAll(image);
    searched.set(image, found);
  }
  return found.get(landmark) ?? [];
}
