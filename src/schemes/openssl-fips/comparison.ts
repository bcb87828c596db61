import { entryOf } from '../../arch/cpus.js';
import { reachOf, sitesCalling } from '../../arch/reach.js';
import { hasScanner } from '../../arch/sites/index.js';
import { functionsReferring, surveyFrom, type FunctionFacts } from '../../arch/survey.js';
import type { AddressRange, Image } from '../../image/image.js';
import { contains, lengthOf, overlaps, searchMemory, spanAt, take } from '../../image/memory.js';
import { DIGEST_LENGTH, HMAC_KEY } from './constants.js';
import { isUnused } from './copies.js';
import type { Edges } from './evidence.js';
import type { Layout } from './layout.js';
import { resemblesMarker } from './markers.js';
import { rangeOf } from './message.js';
import type { StartUp } from './readers.js';
import { callsAny, keyUsedBy, uses, usesBoth } from './self-test.js';
import type { Storage } from './slot.js';
import { isExported } from './symbols.js';
import { isAuthenticationHash, type Reader } from './start-up.js';

/** Finds `FIPS_check_incore_fingerprint`, and what it compares the self-test's digest with. */

/** It follows the self-test in the source, and so within this distance in most builds. */
const NEIGHBOURHOOD = 0x1000;
const NEAREST_CALLER = 0x4000;
const MAX_FUNCTIONS = 64;
const MAX_CALLS = 32;
const MAX_KEYS = 8;
/** Without a scanner, larger texts take too long to search for callers. */
const MAX_SWEPT_TEXT = 32 * 1024;

export interface Caller {
  readonly facts: FunctionFacts;
  /** Of its call to the self-test. */
  readonly site: bigint;
}

export type Comparison =
  | { readonly kind: 'signature'; readonly caller?: Caller }
  /** The check reads the hex slot itself, and needs no start-up code. */
  | { readonly kind: 'slot' }
  /** With the digest of the self-test that we know, but not with `FIPS_signature`. */
  | { readonly kind: 'other-value' }
  /** Some other code computes a digest with the module's key. */
  | { readonly kind: 'other-digest' }
  | { readonly kind: 'none' | 'unread' };

type Known = Pick<Layout, 'selfTest' | 'text' | 'starter'> & Partial<Pick<Layout, 'signature'>>;

/** The text, or where the self-test has escaped from that, the code round it. */
function moduleCode(selfTest: FunctionFacts, { text }: Known): AddressRange {
  if (text && contains(rangeOf('text', text), selfTest.start)) return rangeOf('text', text);
  return { start: selfTest.start - BigInt(NEIGHBOURHOOD), end: selfTest.end + BigInt(NEIGHBOURHOOD) };
}

function callerIn(image: Image, facts: FunctionFacts, { selfTest }: Known): Caller | undefined {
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
  const following = { ...first.entry, address: first.end | (first.entry.address - first.start) };
  for (const [functions, limit] of [
    [surveyFrom(image, following, NEIGHBOURHOOD), 1],
    [functionsReferring(image, targets, code), MAX_FUNCTIONS],
  ] as const) {
    let count = 0;
    for (const facts of functions) {
      const caller = callerIn(image, facts, known);
      if (caller && contains(code, caller.site) && !(starter && contains(starter.facts, caller.site)))
        yield caller;
      if (++count === limit) break;
    }
  }
}

function readsSignature({ references }: FunctionFacts, signature: bigint): boolean {
  // A vector instruction shows only as an address, but nothing else has one inside the signature.
  return references.some(
    ({ address, access }) =>
      contains(spanAt(signature, DIGEST_LENGTH), address) &&
      (access === 'read' || (access === 'address' && address !== signature)),
  );
}

/** To choose its error, the check also sets the signature's address against the markers. That does not count. */
function passesSignature(facts: FunctionFacts, signature: bigint, rodata: Edges, from = 0n): boolean {
  const { references, calls, otherCalls } = facts;
  const callSites = [...calls.map(({ site }) => site), ...otherCalls];
  const markers = references.filter(
    ({ address }) => address === rodata.start.address || address === rodata.end.address,
  );
  const isBeforeNextCall = (start: bigint, site: bigint): boolean =>
    site >= start && !callSites.some((call) => call >= start && call <= site);
  return references.some(
    ({ address, site }) =>
      address === signature && site >= from && !markers.some((marker) => isBeforeNextCall(site, marker.site)),
  );
}

function isAnyUser(image: Image, address: bigint, test: (facts: FunctionFacts) => boolean): boolean {
  let count = 0;
  for (const facts of functionsReferring(image, [address])) {
    if (test(facts)) return true;
    if (++count === MAX_FUNCTIONS) break;
  }
  return false;
}

function keysIn(image: Image): bigint[] {
  return take(searchMemory(image, Buffer.from(HMAC_KEY)), MAX_KEYS);
}

function hasOtherKeyUser(image: Image, { selfTest }: Layout): boolean {
  const isHelper = (facts: FunctionFacts): boolean =>
    selfTest.some(
      (each) => overlaps(each, facts) || each.calls.some((call) => callsAny(image, call, [facts])),
    );
  // The module checks its passwords with the same key, and each further copy of it has its own.
  const checksPassword = ({ references }: FunctionFacts): boolean =>
    references.some(({ address }) => isAuthenticationHash(image, address));
  const usesEndMarker = ({ references }: FunctionFacts): boolean =>
    references.some(({ address }) => resemblesMarker(image, 'rodataEnd', address));
  const isOther = (facts: FunctionFacts): boolean =>
    !isHelper(facts) && !checksPassword(facts) && !usesEndMarker(facts);
  return keysIn(image).some((key) => isAnyUser(image, key, isOther));
}

function withoutSelfTest(image: Image, { rodata }: Layout): Comparison {
  const keys = keysIn(image);
  const isKeyUsed = keys.length > 0 && !functionsReferring(image, keys).next().done;
  // One changed bit cannot hide both markers from the self-test.
  const isOther = isKeyUsed && isUnused(image, [rodata.start.address, rodata.end.address]);
  return { kind: isOther ? 'other-digest' : 'unread' };
}

/** The compiler may have put the self-test into the check, and the linker the check outside the text. */
function comparesElsewhere(
  image: Image,
  layout: Layout,
  signature: bigint,
  reader: Reader | undefined,
): boolean {
  const { rodata } = layout;
  const isCalledAtStartUp = (facts: FunctionFacts): boolean =>
    !!reader && reader.facts.calls.some((call) => callsAny(image, call, [facts]));
  return isAnyUser(image, signature, (facts) => {
    if (reader && contains(facts, reader.read.site)) return false;
    const caller = callerIn(image, facts, layout);
    const hashes = usesBoth(facts, rodata) && keyUsedBy(image, facts) !== undefined;
    if ((caller || hashes) && readsSignature(facts, signature)) return true;
    // An application may print the module's addresses, but has no use for the signature's after hashing.
    if (caller) return passesSignature(facts, signature, rodata, usesBoth(facts, rodata) ? caller.site : 0n);
    return hashes && !isCalledAtStartUp(facts);
  });
}

function comparesWithSlot(image: Image, layout: Layout, slot: bigint, reader: Reader | undefined): boolean {
  const { signature } = layout;
  const isCheck = (facts: FunctionFacts): boolean =>
    !(signature && uses(facts, signature.address)) && !!callerIn(image, facts, layout);
  return reader?.read.address === slot ? isCheck(reader.facts) : isAnyUser(image, slot, isCheck);
}

export function findComparison(
  image: Image,
  layout: Layout,
  { reader }: StartUp,
  { slot }: Storage,
): Comparison {
  const { selfTest, signature, rodata, textProof } = layout;
  if (selfTest.length === 0) return withoutSelfTest(image, layout);
  let comparesOther = false;
  for (const caller of signature ? callersOf(image, layout) : []) {
    const { facts, site } = caller;
    if (!signature || (reader && site > reader.read.site && contains(reader.facts, site))) continue;
    if (readsSignature(facts, signature.address) || passesSignature(facts, signature.address, rodata)) {
      return { kind: 'signature', caller };
    }
    comparesOther ||= facts.references.some((use) => use.site > site && !contains(facts, use.address));
  }
  if (slot?.encoding === 'hex' && comparesWithSlot(image, layout, slot.address, reader))
    return { kind: 'slot' };
  // Where the self-test's own calls could not be followed, neither can those to it.
  if (!signature || textProof !== 'code') return { kind: 'unread' };
  if (comparesOther) return { kind: 'other-value' };
  if (comparesElsewhere(image, layout, signature.address, reader)) return { kind: 'signature' };
  // If no function uses both markers and the key, one that uses the key may be the self-test, damaged.
  const isIntact = selfTest.some((facts) => keyUsedBy(image, facts) !== undefined);
  return { kind: isIntact && hasOtherKeyUser(image, layout) ? 'other-digest' : 'none' };
}

/** Whether the comparison is dead code, as when `return 1` was written over the start of its function. */
export function isNeverRun(image: Image, { text, symbols }: Layout, { facts, site }: Caller): boolean {
  const range = text && rangeOf('text', text);
  const isNamed = symbols.check && entryOf(image, symbols.check).address === facts.entry.address;
  const isTooLarge = !range || (!symbols.check && lengthOf(range) > MAX_SWEPT_TEXT);
  if (!hasScanner(image) && (isNamed || isTooLarge)) return false;
  const isCalled = (within: AddressRange | undefined): boolean =>
    sitesCalling(image, facts, within).length > 0;
  // The caller, FIPS_selftest, is in the next source file.
  if (isCalled(spanAt(facts.start, NEAREST_CALLER))) return false;
  if (isNamed && image.kind === 'library' && isExported(image.loader.exports, 'check', symbols.check))
    return false;
  return !isCalled(undefined) && reachOf(image, facts, site) === 'never';
}
