import { functionsReferring } from '../../arch/survey.js';
import type { Image } from '../../image/image.js';
import { contains, fileOffsetOf, segmentAt } from '../../image/memory.js';
import type { Finding, Module, Writes } from '../module.js';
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
import { DIGEST_LENGTHS, holdsUsualKey, readHexString, readKey, USUAL_KEY } from './hex-strings.js';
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

/** The digest does not cover the slot's NUL, and the check fails without it. */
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

/** The module whose check has been read. */
export function judgeCheck(image: Image, check: Check): Module {
  const { ranges, slot } = describeBoundary(check, 'self-test-code');
  const unproven = (finding: Finding, state: 'unknown' | 'outdated' = 'unknown'): Module => ({
    ranges,
    expectation: { state },
    missing: finding.message,
    findings: [finding],
  });
  if (isFilledAtRunTime(image, check)) return unproven(RUN_TIME_SLOT);
  const fault = reversedRange(check) ?? wrongSlotSize(check);
  if (fault) return unproven(fault);

  const key = check.key === undefined ? Buffer.from(USUAL_KEY, 'hex') : readKey(image, check.key);
  if (!key) return unproven(damagedKey(check.key ?? 0n), 'outdated');
  const recipe = recipeFor(check, key);
  const stored = readHexString(image, slot.address, DIGEST_LENGTHS[check.hash]);
  const isValid = isComputable(image, recipe) && stored?.equals(computeDigest(image, recipe));
  const isKeyAssumed = check.key === undefined && !isValid;
  if (isKeyAssumed && !holdsUsualKey(image)) {
    return { ranges, slot, expectation: { state: 'unknown' }, missing: UNKNOWN_KEY, findings: [] };
  }
  return {
    ranges,
    slot,
    recipe,
    expectation: stored ? { state: 'digest', digest: stored } : { state: 'wrong' },
    writes: () => terminator(image, check),
    findings: [
      ...layoutFindings(image, check),
      ...(isValid ? [] : releaseDigest(stored)),
      ...(isKeyAssumed ? [KEY_ASSUMED] : []),
    ],
  };
}
