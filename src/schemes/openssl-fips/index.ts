import { isaOf } from '../../arch/cpus.js';
import type { FunctionFacts } from '../../arch/survey.js';
import type { Image } from '../../image/image.js';
import { lazy } from '../../image/lazy.js';
import { contains, readMemory, searchMemory, take } from '../../image/memory.js';
import type { Finding, Module, Scheme } from '../module.js';
import { computeDigest, isComputable } from '../recipe.js';
import { findTextByDigest } from './candidates.js';
import { DIGEST_LENGTH, HMAC_KEY } from './constants.js';
import { findDamage } from './damage.js';
import type { Edges, Located } from './evidence.js';
import {
  damagedReferencePoint,
  knownMistakes,
  NO_SELF_TEST,
  notEmbedded,
  referencePointFault,
  reversedRange,
  UNLINKED_OBJECT,
} from './findings.js';
import { findRodata } from './markers.js';
import { hashedRangesOf, rangeOf, recipeOf } from './message.js';
import { findSelfTest } from './self-test.js';
import { signatureAmong, signatureInFipsda, signatureSuspects } from './signature.js';
import { findStorage } from './slot.js';
import {
  CANISTER_NAME_FRAGMENTS,
  findModuleSymbols,
  isCanisterFunction,
  type ModuleSymbols,
} from './symbols.js';
import { findNamedText, textBySelfTest, type Text } from './text.js';
import { findVersion } from './version.js';

const COMMON = {
  ownsFunction: isCanisterFunction,
  functionNameFragments: CANISTER_NAME_FRAGMENTS,
} as const;

function ruledOut(
  finding: Finding,
  ranges: Module['ranges'] = [],
  state: 'unknown' | 'outdated' = 'unknown',
): Module {
  const missing = finding.message;
  return { ...COMMON, ranges, expectation: { state }, missing, findings: [finding] };
}

function whyNoText(image: Image, { textStart }: ModuleSymbols): string {
  const cause = isaOf(image)
    ? 'what FIPS_text_start() and FIPS_text_end() return could not be worked out from the code'
    : `there is no decoder for ${image.arch} code, which says where the text starts and ends`;
  const remedy = textStart
    ? 'build the module with -DFIPS_REF_POINT_IS_CROSS_COMPILER_AWARE and keep its symbols, or run the program once to get its digest'
    : 'pass an unstripped twin or a debug file with --symbols';
  return `${cause}, and no candidate's digest is in the file; ${remedy}`;
}

/** A signature that is hashed round proves itself: it holds the digest that results from leaving it out. */
function signatureByDigest(image: Image, text: Text, rodata: Edges, suspects: bigint[]): Located | undefined {
  const whole = hashedRangesOf(text, rodata, undefined).at(-1);
  return suspects
    .filter((address) => whole && contains(whole, address))
    .map((address): Located => ({ address, foundBy: 'digest-match' }))
    .find((signature) => {
      const recipe = recipeOf(hashedRangesOf(text, rodata, signature));
      const stored = readMemory(image, signature.address, DIGEST_LENGTH);
      return isComputable(image, recipe) && stored?.equals(computeDigest(image, recipe));
    });
}

interface Layout {
  readonly text: Text | undefined;
  readonly signature: Located | undefined;
  readonly selfTest: () => FunctionFacts[];
}

function findLayout(image: Image, symbols: ModuleSymbols, rodata: Edges): Layout {
  const namedText = findNamedText(image, symbols);
  const selfTest = lazy(() => findSelfTest(image, symbols, rodata, namedText && rangeOf('text', namedText)));
  const suspects = lazy(() => signatureSuspects(selfTest()));
  const signature: Located | undefined = symbols.signature
    ? { address: symbols.signature.address, foundBy: 'symbol' }
    : selfTest().length > 0
      ? signatureAmong(image, suspects())
      : signatureInFipsda(image);
  const text =
    namedText ??
    textBySelfTest(image, selfTest(), rodata) ??
    findTextByDigest(image, { symbols, rodata, signature, selfTest: selfTest() });
  return {
    text,
    selfTest,
    signature: signature ?? (text && signatureByDigest(image, text, rodata, suspects())),
  };
}

/** Two markers alone could be the data of a tool like this one. A module keeps its key between them. */
function hasKeyBetween(image: Image, rodata: Edges): boolean {
  return take(searchMemory(image, Buffer.from(HMAC_KEY), rangeOf('rodata', rodata)), 1).length > 0;
}

function describeModule(
  image: Image,
  symbols: ModuleSymbols,
  rodata: Edges,
  hasNeighbours: boolean,
): Module[] {
  const { text, signature, selfTest } = findLayout(image, symbols, rodata);
  const hasOnlyMarkers = !text && rodata.start.foundBy === 'marker' && selfTest().length === 0;
  if (hasOnlyMarkers && !hasKeyBetween(image, rodata)) return [];
  const fault = text && referencePointFault(text);
  const ranges = text && !fault ? hashedRangesOf(text, rodata, signature) : [rangeOf('rodata', rodata)];
  const obstacle = fault ?? reversedRange(ranges);
  const recipe = text && !obstacle ? recipeOf(ranges) : undefined;
  const digest = recipe && isComputable(image, recipe) ? computeDigest(image, recipe) : undefined;
  const damage = !digest && findDamage(image, { symbols, rodata, signature, selfTest: selfTest() });
  if (damage) return [ruledOut(damagedReferencePoint(damage), damage.ranges, 'outdated')];
  if (obstacle) return [ruledOut(obstacle, ranges)];

  const storage = findStorage(image, { symbols, text, rodata, signature, selfTest, digest, hasNeighbours });
  const { expectation } = storage;
  const isInert =
    text?.start.foundBy === 'marker' && storage.slot?.encoding !== 'hex' && selfTest().length === 0;
  const findings = isInert ? [NO_SELF_TEST] : notEmbedded(storage);
  if (text && expectation.state === 'digest' && digest && !digest.equals(expectation.digest)) {
    findings.push(...knownMistakes(image, { text, rodata, signature, embedded: expectation.digest }));
  }
  const missing = text ? storage.missing : whyNoText(image, symbols);
  return [{ ...COMMON, ...storage, ranges, recipe, missing, findings }];
}

export const opensslFips: Scheme = {
  find(image, options) {
    const symbols = findModuleSymbols(options.symbols);
    if (image.kind === 'object') return symbols.rodataStart ? [ruledOut(UNLINKED_OBJECT)] : [];
    const all = findRodata(image, symbols);
    // With several modules, a name that occurs once may belong to any of them.
    const hasNeighbours = all.length > 1;
    return all.flatMap((rodata) =>
      describeModule(image, hasNeighbours ? {} : symbols, rodata, hasNeighbours).map((module) => ({
        ...module,
        version: findVersion(image, rodata.start.address),
      })),
    );
  },
};
