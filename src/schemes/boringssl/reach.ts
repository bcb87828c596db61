import { entryOf } from '../../arch/cpus.js';
import { functionsReferring } from '../../arch/survey.js';
import type { AddressRange, Image } from '../../image/image.js';
import { contains, memoryWindows, sectionAt, segmentAt, take } from '../../image/memory.js';
import { Fields } from '../../io/reader.js';
import type { SelfTest } from './self-test.js';
import { couldBeDigest, readHalf } from './slot-content.js';

/** Whether anything leads to a piece of code. It takes a search of the image, so ask only when in doubt. */

/** A constructor calls the self-test, perhaps through one more function. */
const MAX_CALL_DEPTH = 3;
const MAX_CALLERS = 8;
/** What is taken for a function's start may lie a little past it, or in what comes before it. */
const ENTRY_SLACK = 64n;
const MAX_CALLER_LENGTH = 0x400n;

function addressesIn({ start, end }: AddressRange): bigint[] {
  return Array.from({ length: Number(end - start) }, (_, at) => start + BigInt(at));
}

/** A file that is never moved holds its pointers as plain numbers. */
function holdsPointer(image: Image, entry: AddressRange): boolean {
  const { wordSize } = image.layout;
  for (const segment of image.segments.filter(({ writable }) => writable)) {
    for (const { address, bytes } of memoryWindows(image, wordSize - 1, segment)) {
      const words = new Fields(bytes, image.layout, 'a segment');
      for (let at = Number(-address & BigInt(wordSize - 1)); at + wordSize <= bytes.length; at += wordSize) {
        if (contains(entry, words.word(at))) return true;
      }
    }
  }
  return false;
}

function isPointedAt(image: Image, range: AddressRange): boolean {
  const { loader, entryPoint } = image;
  const started = loader.initializers().functions.map((each) => entryOf(image, each).address);
  if ([...started, entryPoint ?? -1n].some((address) => contains(range, address))) return true;
  if (take(loader.exports.all([range]), 1).length > 0) return true;
  for (const { target } of image.relocations())
    if (target !== undefined && contains(range, target)) return true;
  return image.placement.moves === 'never' && holdsPointer(image, range);
}

/** Whether the loader, a pointer or a call leads into a few bytes. */
export function isEntered(image: Image, bytes: AddressRange): boolean {
  for (const { calls } of functionsReferring(image, addressesIn(bytes))) {
    if (calls.some(({ site, target }) => contains(bytes, target) && !contains(bytes, site))) return true;
  }
  return isPointedAt(image, bytes);
}

/** Whether anything outside `text` leads to the self-test within it. */
function isReached(selfTest: SelfTest, text: AddressRange): boolean {
  const { image } = selfTest;
  if (isPointedAt(image, text)) return true;
  let targets = addressesIn({ start: selfTest.entry - ENTRY_SLACK, end: selfTest.site });
  for (let depth = 0; depth < MAX_CALL_DEPTH && targets.length > 0; depth++) {
    const callers = take(functionsReferring(image, targets), MAX_CALLERS);
    const wanted = new Set(targets);
    const uses = callers.flatMap(({ calls, references }) => [
      ...calls.filter(({ target }) => wanted.has(target)),
      ...references.filter(({ address }) => wanted.has(address)),
    ]);
    if (uses.some(({ site }) => !contains(text, site))) return true;
    targets = callers.flatMap(({ start, end }) =>
      addressesIn({ start, end: end - start > MAX_CALLER_LENGTH ? start + MAX_CALLER_LENGTH : end }),
    );
  }
  return false;
}

/** BOLT leaves the old code, and its callers, beside the new. */
function withoutOriginals(image: Image, selfTests: readonly SelfTest[]): readonly SelfTest[] {
  if (selfTests.length < 2) return selfTests;
  const rewritten = image.rewrittenCode?.() ?? [];
  const moved = selfTests.filter(({ site }) => rewritten.some((code) => contains(code, site)));
  return selfTests.filter((each) => moved.includes(each) || !moved.some(({ name }) => name === each.name));
}

/**
 * Leaves out the bytes of a module that the image only carries: in its data, copied into a segment of
 * their own, or copied without the slot. That raises the doubt, and that nothing leads to them settles it.
 */
export function withoutCarried(image: Image, found: readonly SelfTest[]): SelfTest[] {
  const selfTests = withoutOriginals(image, found);
  const segments = new Set(selfTests.map(({ site }) => segmentAt(image, site)));
  const isData = ({ site }: SelfTest): boolean => sectionAt(image, site)?.executable === false;
  const lacksSlot = ({ reading }: SelfTest): boolean =>
    selfTests.length > 1 && !!reading?.comparison && !couldBeDigest(readHalf(image, reading.comparison.slot));
  const isDead = (selfTest: SelfTest): boolean => {
    const { boundary } = selfTest;
    const isDoubtful =
      image.kind !== 'object' && (segments.size > 1 || isData(selfTest) || lacksSlot(selfTest));
    return isDoubtful && boundary !== undefined && !isReached(selfTest, boundary.text);
  };
  const live = selfTests.filter((selfTest) => !isDead(selfTest));
  // If none is reached, the search has missed what leads to them.
  return live.length > 0 ? live : selfTests.filter((selfTest) => !isData(selfTest));
}
