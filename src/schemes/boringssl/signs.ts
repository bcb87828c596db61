import type { Image } from '../../image/image.js';
import { readMemory, searchMemory, take } from '../../image/memory.js';
import { checkLimit } from '../../io/errors.js';
import { defineLandmark, findLandmark, MAX_LANDMARK_HITS } from '../landmarks.js';
import type { SchemeOptions } from '../module.js';
import { CODE_SECTION, MARKER_STEM, SELF_TEST_NAME, SPAN_MESSAGE } from './constants.js';

/** What gives a module away before any code is read. */

const NAME = Buffer.from(SELF_TEST_NAME);
/** The test's name and the module's other messages all start so. */
const WORD = defineLandmark(() => Buffer.from('FIPS '));
const MAX_NAMES = 256;

/** A static module hashes the test's name too, so the changed bit may lie in it. */
export interface TestName {
  readonly address: bigint;
  readonly isIntact: boolean;
}

function differingBits(bytes: Buffer): number {
  const bits = NAME.reduce((text, byte, at) => text + (byte ^ (bytes[at] ?? 0)).toString(2), '');
  return bits.replaceAll('0', '').length;
}

/** One changed bit leaves one half of the name as it was. */
function searchHalves(image: Image): bigint[] {
  const starts = [0, NAME.length / 2].flatMap((at) => {
    const hits = take(searchMemory(image, NAME.subarray(at, at + NAME.length / 2)), MAX_NAMES + 1);
    checkLimit("copies of the name of BoringSSL's integrity test", hits.length, MAX_NAMES);
    return hits.map((hit) => hit - BigInt(at));
  });
  return [...new Set(starts)].sort((a, b) => Number(a - b));
}

function namesAmong(image: Image, addresses: readonly bigint[]): TestName[] {
  return addresses.flatMap((address) => {
    const bytes = readMemory(image, address, NAME.length);
    const distance = bytes ? differingBits(bytes) : Infinity;
    return distance <= 1 ? { address, isIntact: distance === 0 } : [];
  });
}

/** Only a FIPS build has this message. */
export function findSpanMessages(image: Image): bigint[] {
  const message = Buffer.from(SPAN_MESSAGE);
  const words = findLandmark(image, WORD);
  if (words.length >= MAX_LANDMARK_HITS) return take(searchMemory(image, message), MAX_LANDMARK_HITS);
  return words.filter((address) => readMemory(image, address, message.length)?.equals(message));
}

function searchNames(image: Image): TestName[] {
  const words = findLandmark(image, WORD);
  const names = words.length < MAX_LANDMARK_HITS ? namesAmong(image, words) : undefined;
  return names && names.length >= findSpanMessages(image).length
    ? names
    : namesAmong(image, searchHalves(image));
}

const searched = new WeakMap<Image, readonly TestName[]>();

export function findTestNames(image: Image): readonly TestName[] {
  const names = searched.get(image) ?? searchNames(image);
  searched.set(image, names);
  return names;
}

export function mayHold(image: Image, { symbols, linkerMap }: SchemeOptions): boolean {
  return (
    linkerMap !== undefined ||
    findTestNames(image).length > 0 ||
    findSpanMessages(image).length > 0 ||
    image.sections.some(({ name }) => name === CODE_SECTION) ||
    symbols.find([MARKER_STEM]).length > 0
  );
}
