import { functionsReferring } from '../../arch/survey.js';
import type { Image } from '../../image/image.js';
import { contains, fileOffsetOf, segmentAt } from '../../image/memory.js';
import type { Expectation, Finding, Module, Writes } from '../module.js';
import { computeDigest, isComputable } from '../recipe.js';
import type { Check } from './check.js';
import {
  checkOutsideText,
  damagedKey,
  filesOutsideRanges,
  isVersion6,
  KEY_ASSUMED,
  oversizedRanges,
  releaseDigest,
  reversedRange,
  RUN_TIME_SLOT,
  scantConstants,
  wrongSlotSize,
} from './findings.js';
import {
  DIGEST_LENGTHS,
  holdsUsualKey,
  readDigits,
  readHexString,
  readKey,
  USUAL_KEY,
} from './hex-strings.js';
import { describeBoundary, recipeFor } from './message.js';

const UNKNOWN_KEY =
  "the self-test's key does not show in its code, and is not wolfCrypt's usual one; take the digest from a " +
  'run of the program';

/** The check and `wolfCrypt_GetCoreHash_fips` only read the slot, and both are hashed. */
function isReachedFromOutside(image: Image, { slot, text }: Check): boolean {
  if (image.loader.exports.find(['verifyCore']).length > 0) return true;
  const functions = functionsReferring(image, [slot.start]);
  for (let next = functions.next(); ; next = functions.next()) {
    if (next.done) return !next.value;
    if (next.value.references.some(({ address, site }) => address === slot.start && !contains(text, site))) {
      return true;
    }
  }
}

function isFilledAtRunTime(image: Image, check: Check): boolean {
  // Firmware may have one segment for everything, but even there no variable lies among the constants.
  if (!segmentAt(image, check.slot.start)?.writable || contains(check.rodata, check.slot.start)) return false;
  // Version 6 declares it const volatile, which gcc before 13 puts among the variables.
  return !isVersion6(image, check) || isReachedFromOutside(image, check);
}

/** The digest does not cover the slot's NUL, which the check may need. */
function terminator(image: Image, { slot }: Check): Writes {
  const offset = fileOffsetOf(image, slot.end - 1n);
  return {
    edits: offset === undefined ? [] : [{ offset, bytes: Buffer.alloc(1), purpose: 'end of the digest' }],
  };
}

function layoutFindings(image: Image, check: Check): Finding[] {
  const fromVersion6 = isVersion6(image, check);
  return [
    ...(fromVersion6 ? filesOutsideRanges(image, check) : []),
    ...oversizedRanges(check, fromVersion6),
    ...scantConstants(image, check),
    ...checkOutsideText(image, check),
  ];
}

function unproven(check: Check, finding: Finding, state: 'unknown' | 'outdated' = 'unknown'): Module {
  const { ranges } = describeBoundary(check, 'self-test-code');
  return { ranges, expectation: { state }, missing: finding.message, findings: [finding] };
}

/** A compiler may or may not have worked out the length of a constant string, and so ignore its NUL. */
function lostTerminator(image: Image, { key, slot, hash }: Check): string | undefined {
  const depends = 'has lost its NUL, and whether the self-test minds depends on how it was compiled';
  if (key !== undefined && !readKey(image, key)) return `the key ${depends}; build again`;
  if (readHexString(image, slot.start, DIGEST_LENGTHS[hash])) return undefined;
  return `the stored digest ${depends}; run \`incorekit embed\``;
}

function judgeWithKey(image: Image, check: Check, key: Buffer): Module {
  const found = describeBoundary(check, 'self-test-code');
  const recipe = recipeFor(check, key);
  const stored = readDigits(image, check.slot.start, DIGEST_LENGTHS[check.hash]);
  const matches = isComputable(image, recipe) && stored?.equals(computeDigest(image, recipe));
  const isKeyAssumed = check.key === undefined && !matches;
  if (isKeyAssumed && !holdsUsualKey(image)) {
    return { ...found, expectation: { state: 'unknown' }, missing: UNKNOWN_KEY, findings: [] };
  }
  const missing = matches ? lostTerminator(image, check) : undefined;
  const expectation: Expectation = stored ? { state: 'digest', digest: stored } : { state: 'wrong' };
  return {
    ...found,
    recipe,
    expectation: missing === undefined ? expectation : { state: 'unknown' },
    missing,
    writes: () => terminator(image, check),
    findings: [
      ...layoutFindings(image, check),
      ...(matches ? [] : releaseDigest(stored)),
      ...(isKeyAssumed ? [KEY_ASSUMED] : []),
    ],
  };
}

/** The module whose check has been read. */
export function judgeCheck(image: Image, check: Check): Module {
  if (isFilledAtRunTime(image, check)) return unproven(check, RUN_TIME_SLOT);
  const fault = reversedRange(check) ?? wrongSlotSize(check);
  if (fault) return unproven(check, fault);
  if (check.key === undefined) return judgeWithKey(image, check, Buffer.from(USUAL_KEY, 'hex'));
  const key = readKey(image, check.key) ?? readDigits(image, check.key, DIGEST_LENGTHS.sha256);
  return key ? judgeWithKey(image, check, key) : unproven(check, damagedKey(check.key), 'outdated');
}
