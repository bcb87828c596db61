import { entryOf } from '../../arch/cpus.js';
import { reachOf, sitesCalling } from '../../arch/reach.js';
import { hasScanner } from '../../arch/sites/index.js';
import { functionsReferring, surveyFunction, type FunctionFacts } from '../../arch/survey.js';
import type { AddressRange, Image } from '../../image/image.js';
import { contains, lengthOf, overlaps, spanAt } from '../../image/memory.js';
import { MARKER_LENGTH } from './constants.js';
import type { Layout } from './layout.js';
import { rangeOf } from './message.js';
import { callsAny } from './self-test.js';
import { isExported } from './symbols.js';

/** Finds `FIPS_check_incore_fingerprint` as a caller of the self-test, and tells whether it is run. */

/** It follows the self-test in the source, and so within this distance in most builds. */
const NEIGHBOURHOOD = 0x1000;
const NEAREST_CALLER = 0x4000;
const MAX_FUNCTIONS = 64;
const MAX_CALLS = 32;
/** Without a scanner, larger texts take too long to search for callers. */
const MAX_SWEPT_TEXT = 32 * 1024;

export interface Caller {
  readonly facts: FunctionFacts;
  /** Of its call to the self-test. */
  readonly site: bigint;
}

type Known = Pick<Layout, 'selfTest' | 'text' | 'starter'> & Partial<Pick<Layout, 'signature'>>;

/** The text, or where the self-test has escaped from that, the code round it. */
function moduleCode(selfTest: FunctionFacts, { text }: Known): AddressRange {
  if (text && contains(rangeOf('text', text), selfTest.start)) {
    // MSVC's marker reads as branches, which would join the first functions into one.
    const skipped = text.start.foundBy === 'marker' ? BigInt(MARKER_LENGTH) : 0n;
    return { start: text.start.address + skipped, end: text.end.address };
  }
  return { start: selfTest.start - BigInt(NEIGHBOURHOOD), end: selfTest.end + BigInt(NEIGHBOURHOOD) };
}

export function callerIn(image: Image, facts: FunctionFacts, { selfTest }: Known): Caller | undefined {
  // A sweep may have joined the self-test and its caller, so a call within one function must go to its start.
  const entries = selfTest.map((each) => (overlaps(each, facts) ? spanAt(each.start, 16) : each));
  const call = facts.calls.slice(-MAX_CALLS).find((each) => callsAny(image, each, entries));
  return call && { facts, site: call.site };
}

/** The module's own functions that call the self-test, the nearest first. */
export function* callersOf(image: Image, known: Known): Generator<Caller> {
  const { selfTest, signature, starter } = known;
  const [first] = selfTest;
  if (!first) return;
  const code = moduleCode(first, known);
  const targets = [...selfTest.map(({ entry }) => entry.address), ...(signature ? [signature.address] : [])];
  const isOwn = (caller: Caller | undefined): caller is Caller =>
    !!caller && contains(code, caller.site) && !(starter && contains(starter.facts, caller.site));
  const thumbBit = first.entry.address - first.start;
  const following = surveyFunction(image, { ...first.entry, address: first.end | thumbBit }, NEIGHBOURHOOD);
  const nearest = following && callerIn(image, following, known);
  if (isOwn(nearest)) yield nearest;
  let count = 0;
  for (const facts of functionsReferring(image, targets, code)) {
    const caller = callerIn(image, facts, known);
    if (isOwn(caller) && caller.site !== nearest?.site) yield caller;
    if (++count === MAX_FUNCTIONS) break;
  }
}

/** Whether the comparison is dead code, as when `return 1` was written over the start of its function. */
export function isNeverRun(image: Image, { text, symbols }: Layout, { facts, site }: Caller): boolean {
  const range = text && rangeOf('text', text);
  const isNamed = symbols.check && entryOf(image, symbols.check).address === facts.entry.address;
  const isTooLarge = !range || (!symbols.check && lengthOf(range) > MAX_SWEPT_TEXT);
  if (!hasScanner(image) && (isNamed || isTooLarge)) return false;
  const isCalled = (within: AddressRange | undefined): boolean =>
    sitesCalling(image, facts, site, within).length > 0;
  // The caller, FIPS_selftest, is in the next source file.
  if (isCalled(spanAt(facts.start, NEAREST_CALLER))) return false;
  if (isNamed && image.kind === 'library' && isExported(image.loader.exports, 'check', symbols.check))
    return false;
  return !(range && isCalled(range)) && !isCalled(undefined) && reachOf(image, facts, site) === 'never';
}
