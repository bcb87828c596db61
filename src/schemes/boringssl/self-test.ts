import { sitesReferring } from '../../arch/sites/index.js';
import { functionsReferring, type FunctionFacts } from '../../arch/survey.js';
import type { AddressRange, Image } from '../../image/image.js';
import { lazy } from '../../image/lazy.js';
import { contains, spanAt, take } from '../../image/memory.js';
import { checkLimit } from '../../io/errors.js';
import { isHashed, type Boundary } from './boundary.js';
import {
  boundaryIn,
  entryBefore,
  formsAddress,
  hashesItself,
  readSelfTest,
  type Reading,
} from './code/reading.js';
import { HASHES } from './constants.js';
import { gatherLeads, type Leads, type Use } from './leads.js';
import { findRoundConstants } from './round-constants.js';
import { findTestNames } from './signs.js';

/** Finds each integrity test by the code that uses its name. */

const MAX_SELF_TESTS = 64;
/** Each costs a pass over the code. Further names share one. */
const MAX_QUICK_NAMES = 4;
/** From the use of the name, the end of the self-test is nearer than this, and its start too. */
const SURROUNDINGS = 0x1000;

export interface SelfTest {
  /** The image, with the CPU as which its code was read. */
  readonly image: Image;
  /** The address of the test's name. */
  readonly name: bigint;
  /** Its first instruction, as far as the code shows. */
  readonly entry: bigint;
  /** The instruction that takes the test's name. */
  readonly site: bigint;
  /** What following its paths has shown. */
  readonly reading: Reading | undefined;
  /** The ranges that it hashes, if the reading shows them. */
  readonly boundary: Boundary | undefined;
  readonly leads: () => Leads;
}

export interface SelfTests {
  readonly found: readonly SelfTest[];
  /** All of the code was searched. */
  readonly isComplete: boolean;
}

function leadsAround(image: Image, use: Use): Leads {
  const within = spanAt(use.site - BigInt(SURROUNDINGS), 2 * SURROUNDINGS);
  const [facts] = take(functionsReferring(image, [use.address], within), 1);
  return facts ? gatherLeads(image, facts, use) : { addresses: [], comparedWith: [] };
}

function describe(image: Image, use: Use, facts?: FunctionFacts): SelfTest {
  const { site, address: name } = use;
  const guess = facts?.entry ?? entryBefore(image, site);
  const reading = readSelfTest(image, guess, site, name);
  const leads = lazy(() => (facts ? gatherLeads(image, facts, use) : leadsAround(image, use)));
  const entry = (reading?.entry ?? guess).address;
  return { image, name, entry, site, reading, boundary: boundaryIn(reading?.message), leads };
}

/** The usual case needs no survey of functions: each use of the name belongs to a test that hashes itself. */
function followUses(image: Image, name: bigint, within?: AddressRange): SelfTest[] | undefined {
  const likely = sitesReferring(image, [name], within)?.exact ?? [];
  // On ARM, any literal and any later addition of the program counter may pair up by chance.
  const sites = image.cpu === 'arm' ? likely.filter((site) => formsAddress(image, site, name)) : likely;
  const found: SelfTest[] = [];
  for (const site of sites.slice(0, MAX_SELF_TESTS + 1)) {
    if (found.some(({ boundary }) => boundary && contains(boundary.text, site))) continue;
    const selfTest = describe(image, { site, address: name });
    if (!hashesItself(selfTest.reading?.message, site)) return undefined;
    found.push(selfTest);
  }
  return found.length > 0 && sites.length <= MAX_SELF_TESTS ? found : undefined;
}

function survey(image: Image, names: readonly bigint[]): SelfTests {
  const found: SelfTest[] = [];
  if (names.length === 0) return { found, isComplete: true };
  const functions = functionsReferring(image, names);
  for (let count = 1, next = functions.next(); ; count++, next = functions.next()) {
    if (next.done) return { found, isComplete: next.value };
    checkLimit("functions that use the name of BoringSSL's integrity test", count, MAX_SELF_TESTS);
    const facts = next.value;
    for (const name of names) {
      const use = facts.references.find(({ address }) => address === name);
      if (use && !found.some(({ site }) => site === use.site)) found.push(describe(image, use, facts));
    }
  }
}

function search(image: Image): SelfTests {
  const names = findTestNames(image);
  const followed = names.map((name, index) =>
    index < MAX_QUICK_NAMES ? followUses(image, name.address) : undefined,
  );
  // Text that is only like the name is the name if the code hashes itself.
  const left = names.filter(({ isIntact }, index) => isIntact && !followed[index]);
  const { found, isComplete } = survey(
    image,
    left.map(({ address }) => address),
  );
  return { found: [...followed.flatMap((each) => each ?? []), ...found], isComplete };
}

/** The test in `likely`, if all the tables of SHA-2 lie in what it hashes, so that there can be no other. */
function findOnlyTest(image: Image, likely: AddressRange): SelfTest | undefined {
  const [name, ...others] = findTestNames(image);
  const [selfTest] = (name && others.length === 0 && followUses(image, name.address, likely)) || [];
  const boundary = selfTest?.boundary;
  if (!boundary) return undefined;
  for (const hash of HASHES) {
    for (const table of findRoundConstants(image, hash))
      if (!isHashed(boundary, spanAt(table, 1))) return undefined;
  }
  return selfTest;
}

/** `likely` is the text between exported markers, which may spare a search of the other code. */
export function findSelfTests(image: Image, likely?: AddressRange): SelfTests {
  const only = likely && findOnlyTest(image, likely);
  if (only) return { found: [only], isComplete: true };
  const native = search(image);
  // An Arm64EC image says x86-64 in its header, and holds AArch64 code.
  const mayBeArm64ec = image.format === 'pe' && image.cpu === 'x86_64' && findTestNames(image).length > 0;
  return native.found.length === 0 && mayBeArm64ec ? search({ ...image, cpu: 'aarch64' }) : native;
}
