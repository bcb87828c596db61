import type { Cpu, Image } from '../../image/image.js';
import { lazy } from '../../image/lazy.js';
import { contains, segmentAt } from '../../image/memory.js';
import { checkLimit, hex } from '../../io/errors.js';
import { hasText } from '../content.js';
import type { Module, Scheme, SchemeOptions } from '../module.js';
import { withAuditHints } from './audit-hints.js';
import type { Boundary, Sighting } from './boundary.js';
import { SELF_TEST_MESSAGES } from './constants.js';
import { judge } from './judge.js';
import { sightByMap } from './linker-map.js';
import { MAX_MODULES, sightBySymbols } from './names.js';
import { Search } from './search.js';
import { sightBySections } from './sections.js';
import { findSelfTestNames, findSelfTests, type SelfTest } from './self-test.js';
import { couldBeDigest, isPlaceholder, readHalf } from './slot-content.js';
import { comparedSlot } from './slot.js';

/** On these, strings that no code refers to are a mere mention. */
const SEARCHED_CPUS: readonly Cpu[] = ['x86_64', 'aarch64'];
const SUPPLY_SYMBOLS = 'give the unstripped file with --symbols';

function checks(selfTest: SelfTest, { text }: Boundary): boolean {
  return (
    contains(text, selfTest.site) || [text.start, text.end].every((each) => selfTest.addresses.includes(each))
  );
}

function sightByName(image: Image, { symbols, linkerMap }: SchemeOptions): Sighting[] {
  const bySymbols = sightBySymbols(symbols);
  const stated = bySymbols.length > 0 ? bySymbols : [sightBySections(image) ?? []].flat();
  return linkerMap === undefined ? stated : sightByMap(image, linkerMap, stated);
}

function hasSelfTestMessage(image: Image): boolean {
  return SELF_TEST_MESSAGES.some((message) => hasText(image, message));
}

/** A module whose ranges only a matching digest can prove, or nothing if the code merely uses the test's name. */
function sightBySelfTest(image: Image, selfTest: SelfTest, search: Search): Sighting[] {
  const placeholder = selfTest.addresses.find((address) => isPlaceholder(readHalf(image, address)));
  const proven = placeholder === undefined && search.prove(selfTest);
  if (proven) return [proven];
  const boundsCode =
    selfTest.addresses.filter((address) => segmentAt(image, address)?.executable).length >= 2;
  const compared = comparedSlot(image, selfTest);
  const hasSlot =
    placeholder !== undefined || (compared !== undefined && couldBeDigest(readHalf(image, compared)));
  if (!boundsCode || !(hasSlot || hasSelfTestMessage(image))) return [];
  if (placeholder !== undefined) {
    const missing = `the module has no symbols, and no digest that could prove its ranges; ${SUPPLY_SYMBOLS}`;
    return [{ missing, slot: { address: placeholder, foundBy: 'placeholder' } }];
  }
  const tried = search.isExhausted ? 'within the limit of the search' : 'among its addresses';
  const missing =
    `the module has no symbols, and no ranges ${tried} give the digest that the self-test at ` +
    `${hex(selfTest.site)} expects, so it may have been changed; ${SUPPLY_SYMBOLS}`;
  return [{ missing }];
}

function isProven(sighting: Sighting): sighting is Sighting & { boundary: Boundary } {
  return 'boundary' in sighting;
}

/** The modules that are not among those `known` by name. */
function sightByCode(image: Image, known: readonly Boundary[], selfTests: () => SelfTest[]): Sighting[] {
  // Each module has its own copy of the test's name, so most files need no reading of code.
  if (findSelfTestNames(image).length <= known.length) return [];
  const search = new Search(image);
  const sightings: Sighting[] = [];
  for (const selfTest of selfTests()) {
    const boundaries = [...known, ...sightings.filter(isProven).map(({ boundary }) => boundary)];
    if (boundaries.some((boundary) => checks(selfTest, boundary))) continue;
    sightings.push(...sightBySelfTest(image, selfTest, search));
  }
  const mayHaveMissedCode = known.length + selfTests().length === 0 && !SEARCHED_CPUS.includes(image.cpu);
  if (!mayHaveMissedCode || !hasSelfTestMessage(image)) return sightings;
  return [{ missing: `the module has no symbols, and its self-test was not found; ${SUPPLY_SYMBOLS}` }];
}

function find(image: Image, options: SchemeOptions): Module[] {
  const selfTests = lazy(() => findSelfTests(image));
  const byName = sightByName(image, options);
  const named = byName.filter(isProven);
  const doubts = byName.filter((sighting) => !isProven(sighting));
  const byCode = sightByCode(
    image,
    named.map(({ boundary }) => boundary),
    selfTests,
  );
  // Markers that left a doubt explain more than a search that failed, and less than one that succeeded.
  const sightings = [...named, ...(doubts.length === 0 || byCode.some(isProven) ? byCode : doubts)];
  checkLimit('BoringSSL modules', sightings.length, MAX_MODULES);

  const context = {
    image,
    options,
    isAlone: sightings.length === 1,
    selfTestsOf: (boundary: Boundary) => selfTests().filter((selfTest) => checks(selfTest, boundary)),
  };
  return sightings.map((sighting) => withAuditHints(image, judge(context, sighting), context.isAlone));
}

/** BoringSSL's and AWS-LC's integrity test. */
export const boringssl: Scheme = { find };
