import { entryOf, isaOf } from '../../arch/cpus.js';
import { returnValueOf } from '../../arch/evaluate.js';
import { codeRanges, surveyWithinLimit, type FunctionFacts } from '../../arch/survey.js';
import type { Image } from '../../image/image.js';
import { lengthOf } from '../../image/memory.js';
import { computeDigest, isComputable } from '../recipe.js';
import { findAnyDigest } from './digest-search.js';
import { distinct, type Edges, type Located } from './evidence.js';
import { hashedRangesOf, recipeOf } from './message.js';
import type { ModuleSymbols } from './symbols.js';
import { isBesideItsFunction, isCode, referencePointsOf, type Text } from './text.js';

/** The last resort: guesses at the text, of which one counts only if its digest is in the file. */

export const MAX_CANDIDATES = 256;
export const MAX_CANDIDATE_BYTES = 512 * 1024 * 1024;
const MAX_POINTS = 20;
/** An unoptimised probe with a stack protector is smaller than this. */
const MAX_PROBE_SIZE = 256;
const MAX_STEPS = 1_000_000;
const IA64_BUNDLE_SIZE = 16;

type Pair = readonly [start: bigint, end: bigint];

function pairsAmong(points: readonly bigint[]): Pair[] {
  const some = distinct(points).slice(0, MAX_POINTS);
  return some.flatMap((start) => some.filter((end) => end >= start).map((end): Pair => [start, end]));
}

/** Both edges are built from one source, so each lies at the same distance from its function. */
function pairsBesideFunctions(image: Image, { textStart, textEnd }: ModuleSymbols): Pair[] {
  if (!textStart || !textEnd) return [];
  const start = entryOf(image, { address: textStart.address }).address;
  const end = entryOf(image, { address: textEnd.address }).address;
  const step = image.cpu === 'ia64' ? IA64_BUNDLE_SIZE : 2;
  const pairs: Pair[] = [];
  for (let distance = -MAX_PROBE_SIZE; distance < MAX_PROBE_SIZE / 4; distance += step) {
    pairs.push([start + BigInt(distance), end + BigInt(distance)]);
  }
  return pairs;
}

/** Whole-program optimisation puts the reference points into the self-test itself. */
function pairsInSelfTest(image: Image, selfTest: readonly FunctionFacts[], rodata: Edges): Pair[] {
  return pairsAmong(
    selfTest.flatMap((facts) => [
      ...[...referencePointsOf(image, facts, rodata)].flatMap(({ address, fault }) =>
        fault ? [] : [address],
      ),
      ...facts.references
        .filter(({ address, access }) => access === 'address' && isCode(image, address))
        .map(({ address }) => (image.cpu === 'arm' ? address & ~1n : address)),
    ]),
  );
}

/** Small functions that return an address in or beside themselves. */
function pairsOfProbes(image: Image): Pair[] {
  const points = new Set<bigint>();
  const budget = { left: MAX_STEPS };
  for (const facts of surveyWithinLimit(image, codeRanges(image))) {
    if (lengthOf(facts) > MAX_PROBE_SIZE) continue;
    const returned = returnValueOf(image, facts.entry, budget);
    if (returned.kind === 'address' && isBesideItsFunction(image, returned)) points.add(returned.address);
    if (points.size === MAX_POINTS || budget.left <= 0) break;
  }
  return pairsAmong([...points]);
}

export interface Known {
  readonly symbols: ModuleSymbols;
  readonly rodata: Edges;
  readonly selfTest: readonly FunctionFacts[];
  readonly signature: Located | undefined;
}

export function findTextByDigest(
  image: Image,
  { symbols, rodata, selfTest, signature }: Known,
): Text | undefined {
  let candidatesLeft = MAX_CANDIDATES;
  let bytesLeft = MAX_CANDIDATE_BYTES;
  const prove = (pairs: readonly Pair[]): Text | undefined => {
    const tried = pairs.flatMap(([start, end]) => {
      const text: Text = {
        start: { address: start, foundBy: 'digest-match' },
        end: { address: end, foundBy: 'digest-match' },
      };
      const ranges = hashedRangesOf(text, rodata, signature);
      const recipe = recipeOf(ranges);
      const size = ranges.reduce((sum, range) => sum + lengthOf(range), 0);
      if (candidatesLeft === 0 || size > bytesLeft || !isComputable(image, recipe)) return [];
      candidatesLeft--;
      bytesLeft -= size;
      return [{ text, digest: computeDigest(image, recipe) }];
    });
    const match = findAnyDigest(
      image,
      tried.map(({ digest }) => digest),
    );
    return match && tried[match.index]?.text;
  };
  return (
    prove(pairsBesideFunctions(image, symbols)) ??
    prove(pairsInSelfTest(image, selfTest, rodata)) ??
    (isaOf(image) && prove(pairsOfProbes(image)))
  );
}
