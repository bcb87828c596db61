import type { Cpu, Image } from '../../image/image.js';
import { lazy } from '../../image/lazy.js';
import { contains, searchMemory, segmentAt, take } from '../../image/memory.js';
import { checkLimit, hex } from '../../io/errors.js';
import type { Module, Scheme, SchemeOptions } from '../module.js';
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
  return SELF_TEST_MESSAGES.some((message) => take(searchMemory(image, Buffer.from(message)), 1).length > 0);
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

function find(image: Image, options: SchemeOptions): Module[] {
  const sightings = sightByName(image, options);
  const selfTests = lazy(() => findSelfTests(image));
  const isExplained = (selfTest: SelfTest): boolean =>
    sightings.some((each) => 'boundary' in each && checks(selfTest, each.boundary));

  // Each module has its own copy of the test's name.
  if (findSelfTestNames(image).length > sightings.length) {
    const search = new Search(image);
    for (const selfTest of selfTests()) {
      if (!isExplained(selfTest)) sightings.push(...sightBySelfTest(image, selfTest, search));
      checkLimit('BoringSSL modules', sightings.length, MAX_MODULES);
    }
    const mayHaveMissedCode = selfTests().length === 0 && !SEARCHED_CPUS.includes(image.cpu);
    if (sightings.length === 0 && mayHaveMissedCode && hasSelfTestMessage(image)) {
      sightings.push({
        missing: `the module has no symbols, and its self-test was not found; ${SUPPLY_SYMBOLS}`,
      });
    }
  }

  const context = {
    image,
    options,
    isAlone: sightings.length === 1,
    selfTestsOf: (boundary: Boundary) => selfTests().filter((selfTest) => checks(selfTest, boundary)),
  };
  return sightings.map((sighting) => judge(context, sighting));
}

/** BoringSSL's and AWS-LC's integrity test. */
export const boringssl: Scheme = { name: 'boringssl', find };
