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

function searchAll(image: Image): Map<Landmark, bigint[]> {
  const searches = LANDMARKS.map((landmark) => ({
    landmark,
    needle: landmark(image.layout),
    hits: [] as bigint[],
  }));
  const overlap = Math.max(...searches.map(({ needle }) => needle.length)) - 1;
  for (const { address, bytes } of memoryWindows(image, overlap)) {
    for (const { needle, hits } of searches) {
      for (let at = -1; hits.length < MAX_LANDMARK_HITS && (at = bytes.indexOf(needle, at + 1)) >= 0;) {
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
