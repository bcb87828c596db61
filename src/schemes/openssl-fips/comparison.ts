import { functionsReferring, type FunctionFacts } from '../../arch/survey.js';
import type { Image } from '../../image/image.js';
import { contains, overlaps, searchMemory, spanAt, take } from '../../image/memory.js';
import { callerIn, callersOf, isNeverRun, type Caller } from './callers.js';
import { DIGEST_LENGTH, HMAC_KEY } from './constants.js';
import { isUnused } from './copies.js';
import type { Edges } from './evidence.js';
import type { Layout } from './layout.js';
import type { StartUp } from './readers.js';
import { callsAny, keyUsedBy, uses, usesBoth, usesEndMarker } from './self-test.js';
import type { Storage } from './slot.js';
import { isAuthenticationHash } from './slot-text.js';
import { type Reader } from './start-up.js';

/** Works out what the check compares the self-test's digest with. */

const MAX_FUNCTIONS = 64;
const MAX_KEYS = 8;

export type Comparison =
  | { readonly kind: 'signature'; readonly caller?: Caller }
  /** The check reads the hex slot itself, and needs no start-up code. */
  | { readonly kind: 'slot' }
  /** With the digest of the self-test that we know, but not with `FIPS_signature`. */
  | { readonly kind: 'other-value' }
  /** Some other code computes a digest with the module's key. */
  | { readonly kind: 'other-digest' }
  | { readonly kind: 'none' | 'unread' };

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
  const isOther = (facts: FunctionFacts): boolean =>
    !isHelper(facts) && !checksPassword(facts) && !usesEndMarker(image, facts);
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
    const usesData = facts.references.some((use) => use.site > site && !contains(facts, use.address));
    comparesOther ||= usesData && !isNeverRun(image, layout, caller);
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
