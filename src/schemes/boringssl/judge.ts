import type { Image } from '../../image/image.js';
import { readMemory, segmentAt, take } from '../../image/memory.js';
import { hex } from '../../io/errors.js';
import { coversZeroFill, hasText } from '../content.js';
import { symbolsDisagree } from '../findings.js';
import type { Expectation, Finding, Module, Range, SchemeOptions, Slot } from '../module.js';
import { computeDigest, isComputable } from '../recipe.js';
import { adviseOnSymbols } from './advice.js';
import {
  isBounded,
  rangesOf,
  recipesFor,
  type BoringRecipe,
  type Boundary,
  type Sighting,
  type SlotPlace,
} from './boundary.js';
import { DIGEST_LENGTH, HASHES, MARKER_STEM, SPAN_MESSAGE, type Hash } from './constants.js';
import { chooseHash } from './hash-choice.js';
import { foreignSlot } from './linker-map.js';
import type { SelfTest } from './self-test.js';
import { HALF, isPlaceholder, readHalf } from './slot-content.js';
import { findSlot } from './slot.js';
import { findEmptyText } from './weak-check.js';

/** Turns what was seen of a module into its recipe, its slot and what the slot holds. */

export interface Context {
  readonly image: Image;
  readonly options: SchemeOptions;
  /** The self-test that checks the module, if it was found. */
  readonly selfTest: SelfTest | undefined;
  readonly isAlone: boolean;
}

const NOT_IN_FILE = 'a hashed range covers memory that the file does not hold';

const NOT_EMBEDDED: Finding = {
  code: 'not-embedded',
  severity: 'info',
  message:
    'the slot still holds its placeholder, so the module will print "FIPS integrity test failed" and abort ' +
    'when it is loaded; run `incorekit embed`',
};

const LENGTH_ORDER_ASSUMED: Finding = {
  code: 'length-order-assumed',
  severity: 'warning',
  message:
    'the lengths are hashed little-endian, as AWS-LC does since 2024. A module that hashes them in the order ' +
    'of this big-endian CPU needs the digest that it prints when its self-test fails',
};

function expectationAt(image: Image, { address }: SlotPlace, hash: Hash): Expectation {
  const head = readHalf(image, address);
  if (isPlaceholder(head)) return { state: 'unpatched' };
  const digest = head && readMemory(image, address, DIGEST_LENGTH[hash]);
  return digest ? { state: 'digest', digest } : { state: 'unknown' };
}

function slotFor({ address, foundBy }: SlotPlace, hash: Hash): Slot {
  return { address, length: DIGEST_LENGTH[hash], encoding: 'raw', foundBy };
}

/** A module whose digest cannot be computed. */
function unproven(image: Image, { slot }: Sighting, missing: string, known: Partial<Module> = {}): Module {
  const isUnpatched = slot && isPlaceholder(readHalf(image, slot.address));
  return {
    ranges: [],
    expectation: { state: isUnpatched ? 'unpatched' : 'unknown' },
    missing,
    findings: isUnpatched ? [NOT_EMBEDDED] : [],
    ...known,
  };
}

function findObstacle(image: Image, ranges: readonly Range[]): Finding | undefined {
  // A module that checks what its text spans aborts if that is empty.
  const reversed = ranges.find(
    ({ name, start, end }) =>
      start > end || (name === 'text' && start === end && hasText(image, SPAN_MESSAGE)),
  );
  if (reversed) {
    const message =
      `the ${reversed.name} range starts at ${hex(reversed.start)}, which is not before its end at ` +
      `${hex(reversed.end)}; link the start marker first and the end marker last, and do not let the linker fold them`;
    return { code: 'reversed-range', severity: 'error', message };
  }
  if (image.kind !== 'object') return undefined;
  const crossesSections = ranges.some(({ start, end }) => end > (segmentAt(image, start)?.end ?? end));
  if (!crossesSections && take(image.relocations(ranges), 1).length === 0) return undefined;
  const message =
    'the linker has yet to fill in bytes of the hashed ranges, so this object does not show their digest; ' +
    'use the program or library that is linked from it';
  return { code: 'unlinked-object', severity: 'info', message };
}

function locateSlot(
  { image, options, selfTest, isAlone }: Context,
  boundary: Boundary,
  named: SlotPlace | undefined,
  recipes: readonly BoringRecipe[],
): SlotPlace | SlotPlace[] {
  if (named && (selfTest?.reading?.comparison || named.foundBy === 'self-test-code')) return named;
  const found = findSlot({
    image,
    boundary,
    isAlone,
    symbols: options.symbols,
    selfTests: selfTest ? [selfTest] : [],
    *digests() {
      for (const recipe of recipes) yield computeDigest(image, recipe);
    },
  });
  if (!named) return 'slot' in found ? found.slot : found.candidates;
  if (!('slot' in found) || found.slot.address === named.address) return named;
  // The slot moves with the application's constants, so a stale map can be right about all else.
  if (named.foundBy === 'linker-map') throw foreignSlot(named.address, found.slot.address);
  // A digest that merely lies somewhere is weaker evidence than a name that the code bears out.
  const isBorneOut = selfTest?.leads().addresses.includes(named.address) ?? true;
  return found.slot.foundBy === 'digest-match' && isBorneOut ? named : found.slot;
}

function withoutSlot(
  image: Image,
  candidates: readonly SlotPlace[],
  digest: Buffer | undefined,
): Pick<Module, 'expectation' | 'missing'> {
  if (candidates.length === 0) {
    const missing = `the digest is nowhere in the file, and the slot has no symbol; ${adviseOnSymbols(image)}`;
    return { expectation: { state: 'wrong' }, missing };
  }
  const allMatch = digest && candidates.every(({ foundBy }) => foundBy === 'digest-match');
  return {
    expectation: allMatch ? { state: 'digest', digest } : { state: 'unknown' },
    missing: `the slot may be at ${candidates.map(({ address }) => hex(address)).join(' or ')}; ${adviseOnSymbols(image)}`,
  };
}

function describe(context: Context, sighting: Sighting): Module {
  const { image, options } = context;
  if ('missing' in sighting) return unproven(image, sighting, sighting.missing);
  const { boundary } = sighting;
  const known = { version: boundary.rodata ? 'shared form' : 'static form', ranges: rangesOf(boundary) };
  const obstacle = findObstacle(image, known.ranges);
  if (obstacle) return unproven(image, sighting, obstacle.message, { ...known, findings: [obstacle] });
  if (coversZeroFill(image, known.ranges)) return unproven(image, sighting, NOT_IN_FILE, known);
  const recipesBy = {
    sha256: recipesFor(image, sighting, 'sha256'),
    sha512: recipesFor(image, sighting, 'sha512'),
  };
  const recipes = HASHES.flatMap((hash) => recipesBy[hash]);
  if (!isComputable(image, recipesBy.sha256[0])) {
    return unproven(image, sighting, NOT_IN_FILE, {
      ...known,
      recipe: recipesBy.sha256[0],
    });
  }

  const located = locateSlot(context, boundary, sighting.slot, recipes);
  const [slot, places] = Array.isArray(located) ? [undefined, located] : [located, [located]];
  const heads = places.map(({ address }) => readHalf(image, address)).filter((head) => !isPlaceholder(head));
  const matching = recipes.find((recipe) =>
    heads.some((head) => head?.equals(computeDigest(image, recipe).subarray(0, HALF))),
  );
  const requested = HASHES.find((hash) => hash === options.hash);
  const choice = chooseHash(image, boundary, slot, matching?.hash, requested);
  const recipe = matching?.hash === choice.hash ? matching : recipesBy[choice.hash][0];
  const findings = [...choice.findings];
  if (sighting.slot && slot) {
    const name = `${MARKER_STEM}text_hash`;
    findings.push(...symbolsDisagree([{ name, named: sighting.slot.address, loaded: slot.address }]));
  }
  if (!matching && recipesBy[choice.hash].length > 1) findings.push(LENGTH_ORDER_ASSUMED);

  if (choice.missing)
    return { ...known, findings, expectation: { state: 'outdated' }, missing: choice.missing };
  const module = { ...known, recipe, findings } as const;
  if (!slot) return { ...module, ...withoutSlot(image, places, matching && computeDigest(image, matching)) };
  const expectation = expectationAt(image, slot, choice.hash);
  if (expectation.state === 'unpatched') findings.unshift(NOT_EMBEDDED);
  const missing =
    expectation.state === 'unknown' ? `the file does not hold the slot at ${hex(slot.address)}` : undefined;
  return { ...module, expectation, missing, slot: missing ? undefined : slotFor(slot, choice.hash) };
}

export function judge(context: Context, sighting: Sighting): Module {
  const module = describe(context, sighting);
  const empty = module.recipe && isBounded(sighting) ? findEmptyText(sighting.boundary) : [];
  return { ...module, findings: [...module.findings, ...(sighting.findings ?? []), ...empty] };
}
