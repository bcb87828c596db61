import { isaOf } from '../../arch/cpus.js';
import type { Image } from '../../image/image.js';
import { readMemory, spanAt } from '../../image/memory.js';
import { hasText } from '../content.js';
import type { Finding, Module } from '../module.js';
import { computeDigest, isComputable } from '../recipe.js';
import { isNeverRun } from './callers.js';
import { ciscoModule } from './cisco.js';
import { findComparison, type Comparison } from './comparison.js';
import { DIGEST_LENGTH, HEX_LENGTH, HMAC_KEY } from './constants.js';
import { findDamage } from './damage.js';
import { findAnyDigest } from './digest-search.js';
import { feedOf } from './feed.js';
import * as say from './findings.js';
import type { Layout } from './layout.js';
import { hashedRangesOf, rangeOf, recipeOf } from './message.js';
import { findStartUp, type StartUp } from './readers.js';
import { keyUsedBy } from './self-test.js';
import { isUntouched } from './signature.js';
import { findStorage, readSignature, type Storage } from './slot.js';

/** Turns what was located of one copy into a verdict's inputs and findings. */

const CONTESTED =
  'two self-tests use the same constants but hash different code, and nothing shows which of them runs; ' +
  'find out what added the second after the link, or link again';

export function ruledOut(
  finding: Finding,
  ranges: Module['ranges'] = [],
  state: 'unknown' | 'outdated' = 'unknown',
): Module {
  return { ranges, expectation: { state }, missing: finding.message, findings: [finding] };
}

function whyNoText(image: Image, { symbols, textProof }: Layout): string {
  if (textProof === 'contested') return CONTESTED;
  const cause = isaOf(image)
    ? 'what FIPS_text_start() and FIPS_text_end() return could not be worked out from the code'
    : `there is no decoder for ${image.arch} code, which says where the text starts and ends`;
  const remedy = symbols.textStart
    ? 'build the module with -DFIPS_REF_POINT_IS_CROSS_COMPILER_AWARE and keep its symbols, or run the program once to get its digest'
    : 'pass an unstripped twin or a debug file with --symbols';
  return `${cause}, and no candidate's digest is in the file; ${remedy}`;
}

interface Evidence {
  readonly layout: Layout;
  readonly startUp: StartUp;
  readonly storage: Storage;
  readonly comparison: Comparison;
  readonly digest: Buffer | undefined;
}

function hasOtherKey(image: Image, { selfTest }: Layout): boolean {
  // Code that has the key folded into it still holds its first word.
  const isUsed = selfTest.some((facts) => keyUsedBy(image, facts) !== undefined);
  return (
    selfTest.length > 0 &&
    !isUsed &&
    !hasText(image, HMAC_KEY.slice(0, 4)) &&
    !hasText(image, HMAC_KEY.slice(-4))
  );
}

function hasLongerSlot(image: Image, { slot }: Storage): boolean {
  const sha256Digits = 64;
  const text =
    slot?.encoding === 'hex' && readMemory(image, slot.address, sha256Digits + 1)?.toString('latin1');
  return !!text && !text.slice(0, HEX_LENGTH + 1).includes('\0') && /^[0-9a-f]{64}/i.test(text);
}

/** How the check differs from the one that we model, if it does. */
function differenceOf(image: Image, { layout, storage, comparison, digest }: Evidence): string | undefined {
  const { expectation } = storage;
  if (comparison.kind === 'other-digest') return 'does not hash the memory between them';
  if (comparison.kind === 'other-value') {
    // Whatever it compares with, it cannot find a digest that is nowhere in the file.
    const mustFail = expectation.state !== 'unpatched' && digest && !findAnyDigest(image, [digest]);
    return mustFail ? undefined : 'does not compare the digest with FIPS_signature';
  }
  if (expectation.state === 'digest' && digest?.equals(expectation.digest)) return undefined;
  if (hasLongerSlot(image, storage)) return 'expects a longer digest than that of SHA-1';
  return hasOtherKey(image, layout) ? 'uses another key' : undefined;
}

/** Without the start-up code, the check finds in `FIPS_signature` what the file holds there. */
function withFeed(
  image: Image,
  { layout, startUp, storage, comparison }: Evidence,
): { storage: Storage; findings: Finding[] } {
  const { signature } = layout;
  const { slot } = storage;
  const needsFeed = slot?.encoding === 'hex' && comparison.kind !== 'slot';
  const feed = needsFeed ? feedOf(image, layout, startUp, slot.address) : undefined;
  const stored = signature && readMemory(image, signature.address, DIGEST_LENGTH);
  const isPreset = !!signature && !!stored && !isUntouched(stored);
  if (feed === 'never' && isPreset) return { storage: readSignature(image, signature), findings: [] };
  const isFed = feed === undefined || feed === 'reached' || isPreset;
  const findings = [
    ...(isFed ? [] : [say.startUpNotRun(feed === 'never')]),
    ...say.notEmbedded(storage, isFed),
  ];
  return { storage, findings };
}

function weaknesses(image: Image, { layout, comparison }: Evidence): Finding[] {
  const { text, textProof, selfTest } = layout;
  const caller = comparison.kind === 'signature' ? comparison.caller : undefined;
  return [
    ...(comparison.kind === 'none' || (caller && isNeverRun(image, layout, caller))
      ? [say.NO_COMPARISON]
      : []),
    ...(text ? say.emptyText(text, selfTest) : []),
    ...(textProof === 'assumed' ? [say.RANGES_ASSUMED] : []),
  ];
}

function judge(image: Image, evidence: Evidence): Omit<Module, 'ranges'> {
  const { layout, digest } = evidence;
  const { text, rodata, signature, selfTest } = layout;
  const { storage, findings } = withFeed(image, evidence);
  const { expectation, slot } = storage;
  const isInert = text?.start.foundBy === 'marker' && slot?.encoding !== 'hex' && selfTest.length === 0;
  const isCopied = slot?.encoding === 'hex' && evidence.comparison.kind !== 'slot';
  const isWrong = text && expectation.state === 'digest' && digest && !digest.equals(expectation.digest);
  return {
    ...storage,
    runTimeCopy: signature && isCopied ? spanAt(signature.address, DIGEST_LENGTH) : undefined,
    missing: text ? storage.missing : whyNoText(image, layout),
    findings: [
      ...(isInert ? [say.NO_SELF_TEST] : findings),
      ...(isWrong ? say.knownMistakes(image, { text, rodata, signature, embedded: expectation.digest }) : []),
      ...weaknesses(image, evidence),
    ],
  };
}

export function describeModule(image: Image, layout: Layout, hasNeighbours: boolean): Module {
  const { text, rodata, signature } = layout;
  const fault = text && say.referencePointFault(text);
  const ranges = text && !fault ? hashedRangesOf(text, rodata, signature) : [rangeOf('rodata', rodata)];
  const obstacle = fault ?? say.reversedRange(ranges);
  const recipe = text && !obstacle ? recipeOf(ranges) : undefined;
  const digest = recipe && isComputable(image, recipe) ? computeDigest(image, recipe) : undefined;
  const damage = !digest && findDamage(image, layout);
  if (damage) return ruledOut(say.damagedReferencePoint(damage), damage.ranges, 'outdated');
  if (obstacle) return ruledOut(obstacle, ranges);

  const startUp = findStartUp(image, layout);
  const storage = findStorage(image, { ...layout, startUp, digest, hasNeighbours });
  const cisco = ciscoModule(image, storage);
  if (cisco) return cisco;
  const evidence = {
    layout,
    startUp,
    storage,
    digest,
    comparison: findComparison(image, layout, startUp, storage),
  };
  const difference = differenceOf(image, evidence);
  if (difference === undefined) return { ...judge(image, evidence), ranges, recipe };
  return ruledOut(say.unknownCheck(difference));
}
