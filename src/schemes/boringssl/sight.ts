import { functionsReferring } from '../../arch/survey.js';
import type { Cpu, Image } from '../../image/image.js';
import { contains, searchMemory, take } from '../../image/memory.js';
import type { Finding, SchemeOptions } from '../module.js';
import { adviseOnSymbols } from './advice.js';
import { isBounded, type Sighting } from './boundary.js';
import { FAILURE_MESSAGE } from './constants.js';
import { sightByMap } from './linker-map.js';
import { sightBySymbols } from './names.js';
import { withoutCarried } from './reach.js';
import { disagreementOf, hasSelfTestMessage, likeness, reconcile } from './reconcile.js';
import { Search } from './search.js';
import { sightBySections } from './sections.js';
import { findSelfTests, type SelfTest, type SelfTests } from './self-test.js';
import { findSpanMessages, findTestNames } from './signs.js';
import { couldBeDigest, readHalf } from './slot-content.js';
import { findBypass, NO_SELF_TEST } from './weak-check.js';

/** Counts an image's modules: one for each self-test, and those that only names show. */

/** On these, strings that no code refers to are a mere mention. */
const SEARCHED_CPUS: readonly Cpu[] = ['x86_64', 'aarch64'];

export interface Sighted {
  readonly sighting: Sighting;
  readonly selfTest?: SelfTest;
  /** What names say of a module whose self-test was found. */
  readonly named?: Sighting | undefined;
}

function withFindings(sighting: Sighting, findings: readonly Finding[]): Sighting {
  return { ...sighting, findings: [...(sighting.findings ?? []), ...findings] };
}

/** A compiler may copy the self-test into its caller, or put its failure in a function of its own. */
function withoutRepeats(selfTests: readonly SelfTest[]): SelfTest[] {
  const keyOf = ({ boundary, reading }: SelfTest): string =>
    [boundary?.text.start, boundary?.text.end, boundary?.rodata?.end, reading?.comparison?.slot].join();
  return selfTests.filter((selfTest) =>
    selfTest.boundary
      ? selfTests.find((other) => keyOf(other) === keyOf(selfTest)) === selfTest
      : !selfTests.some(({ boundary }) => boundary && contains(boundary.text, selfTest.site)),
  );
}

function sightByName(image: Image, options: SchemeOptions, selfTests: readonly SelfTest[]): Sighting[] {
  const followed = selfTests.flatMap(({ boundary }) => boundary ?? []);
  const bySections = (): Sighting[] =>
    followed.length > 0 ? [] : [sightBySections(image, selfTests) ?? []].flat();
  if (options.linkerMap !== undefined) {
    const stated = bySections().flatMap((each) => (isBounded(each) ? each.boundary : []));
    return sightByMap(image, options.linkerMap, [...followed, ...stated]);
  }
  // A DLL may export its text markers alone, which would pass for the static form.
  const bySymbols = sightBySymbols(options.symbols);
  const isWhole = bySymbols.some((each) => isBounded(each) && each.boundary.rodata);
  const sections = isWhole ? [] : bySections();
  return sections.length > 0 ? sections : bySymbols;
}

/** Gives each self-test the names that are most like it. Names that are left go to one that has none. */
function pairUp(selfTests: readonly SelfTest[], names: readonly Sighting[]): Map<SelfTest, Sighting> {
  const pairs = selfTests.flatMap((selfTest) =>
    names.map((named) => ({ selfTest, named, score: likeness(selfTest, named) })),
  );
  const paired = new Map<SelfTest, Sighting>();
  for (const { selfTest, named, score } of pairs.sort((a, b) => b.score - a.score)) {
    const isFree = !paired.has(selfTest) && ![...paired.values()].includes(named);
    if (isFree && (score > 0 || selfTest.reading?.comparison)) paired.set(selfTest, named);
  }
  return paired;
}

function sightByCode(
  image: Image,
  selfTests: readonly SelfTest[],
  paired: Map<SelfTest, Sighting>,
): Sighted[] {
  const search = new Search(image);
  const sighted: Sighted[] = [];
  for (const selfTest of selfTests) {
    const isKnown = sighted.some(
      ({ sighting }) => isBounded(sighting) && contains(sighting.boundary.text, selfTest.site),
    );
    if (isKnown && !selfTest.boundary) continue;
    const named = paired.get(selfTest);
    const sighting = reconcile(image, selfTest, named, search);
    if (sighting) sighted.push({ sighting: withFindings(sighting, findBypass(selfTest)), selfTest, named });
  }
  return sighted;
}

/** Whether a self-test may be there although none was found. */
function mayBeMissed(image: Image, { isComplete }: SelfTests): boolean {
  return findTestNames(image).length > 0 && !(isComplete && SEARCHED_CPUS.includes(image.cpu));
}

/** Beside a module whose code was found, names count only if they lead to a slot of their own. */
function isAnotherModule(image: Image, named: Sighting, byCode: readonly Sighted[]): boolean {
  if (byCode.length === 0 || image.kind === 'object') return true;
  const { slot } = named;
  if (!isBounded(named) || !slot || !couldBeDigest(readHalf(image, slot.address))) return false;
  return !byCode.some(
    ({ sighting, selfTest }) =>
      sighting.slot?.address === slot.address || (selfTest && contains(named.boundary.text, selfTest.site)),
  );
}

/** A scanner or a test may hold the module's messages too, but not all the code that prints them. */
function usesMessages(image: Image, hasName: boolean): boolean {
  const older = hasName ? take(searchMemory(image, Buffer.from(FAILURE_MESSAGE)), 1) : [];
  const messages = [...findSpanMessages(image), ...older];
  return messages.length > 0 && take(functionsReferring(image, messages), 1).length > 0;
}

/** A module that only its messages show. */
function unsighted(image: Image, search: SelfTests, count: number): Sighting[] {
  const names = findTestNames(image).filter(({ isIntact }) => isIntact);
  if (mayBeMissed(image, search)) {
    const missing = `a module has no symbols, and its self-test was not found; ${adviseOnSymbols(image)}`;
    const isSearchProven = search.found.length > 0 && search.isComplete;
    return names.length > count && !isSearchProven && hasSelfTestMessage(image) ? [{ missing }] : [];
  }
  if (count + search.found.length > 0 || !usesMessages(image, names.length > 0)) return [];
  const missing = `the module has no symbols, and no code compares its digest; ${adviseOnSymbols(image)}`;
  return [{ missing, findings: [NO_SELF_TEST] }];
}

function addressOf({ sighting, selfTest }: Sighted): bigint {
  return isBounded(sighting) ? sighting.boundary.text.start : (selfTest?.site ?? 1n << 64n);
}

export function sightModules(image: Image, options: SchemeOptions): Sighted[] {
  const [exported] = sightBySymbols(image.loader.exports).filter(isBounded);
  const search = findSelfTests(image, exported?.boundary.text);
  const selfTests = withoutRepeats(withoutCarried(image, search.found));
  const names = sightByName(image, options, selfTests);
  const paired = pairUp(selfTests, names);
  const byCode = sightByCode(image, selfTests, paired);

  const left = names.filter((named) => ![...paired.values()].includes(named));
  const others = left.filter((named) => isAnotherModule(image, named, byCode));
  const isUnchecked = image.kind !== 'object' && !mayBeMissed(image, search);
  const byName = others.map((named) => ({
    sighting: withFindings(named, isUnchecked && isBounded(named) ? [NO_SELF_TEST] : []),
  }));
  const strays = left
    .filter((named) => !others.includes(named))
    .flatMap((named) => disagreementOf(named, {}));

  const byMessages = unsighted(image, search, byCode.length + byName.length).map((sighting) => ({
    sighting,
  }));

  return [...byCode, ...byName, ...byMessages]
    .sort((a, b) => Number(addressOf(a) - addressOf(b)))
    .map((sighted, index) =>
      index === 0 ? { ...sighted, sighting: withFindings(sighted.sighting, strays.slice(0, 1)) } : sighted,
    );
}
