import { functionsReferring, surveyCode, type FunctionFacts, type Reference } from '../../arch/survey.js';
import type { Image } from '../../image/image.js';
import { segmentAt, spanAt, take } from '../../image/memory.js';
import { readPointer } from '../../image/pointers.js';
import { defineLandmark, findLandmark } from '../landmarks.js';
import { SELF_TEST_NAME } from './constants.js';

/** What the code of the integrity test gives away. */

const NAME = defineLandmark(() => Buffer.from(SELF_TEST_NAME));

/** A static AArch64 module loads far addresses by calling a stub of no more than this length. */
const MAX_STUB_LENGTH = 32;
/** A real self-test has about 30 of each. */
const MAX_ADDRESSES = 256;
const MAX_STUBS = 256;
const MAX_SELF_TESTS = 32;

export interface SelfTest {
  /** An instruction of it. */
  readonly site: bigint;
  /** Every address that it uses, in the order of the code: the markers, the slot, and much else. */
  readonly addresses: readonly bigint[];
  /** The other addresses that go to the call that takes the test's name. The slot is one. */
  readonly comparedWith: readonly bigint[];
}

interface Use {
  readonly site: bigint;
  readonly address: bigint;
}

export function findSelfTestNames(image: Image): readonly bigint[] {
  return findLandmark(image, NAME);
}

/** A word that is read from writable memory may be a GOT entry, which stands for the address in it. */
function resolve(image: Image, { site, address, access, size }: Reference): Use {
  const isPointer =
    access === 'read' && size === image.layout.wordSize && segmentAt(image, address)?.writable;
  return { site, address: (isPointer ? readPointer(image, address) : undefined) ?? address };
}

/** The address of code or a constant that a tiny function returns. */
export function addressReturnedBy(image: Image, entry: bigint): bigint | undefined {
  if (!segmentAt(image, entry)?.executable) return undefined;
  const [stub] = surveyCode(image, spanAt(entry, 2 * MAX_STUB_LENGTH));
  if (!stub || stub.end - entry > MAX_STUB_LENGTH || stub.calls.length > 0) return undefined;
  const used = new Set(stub.references.map((reference) => resolve(image, reference).address));
  const [address, ...others] = [...used].filter((each) => segmentAt(image, each)?.writable === false);
  return others.length === 0 ? address : undefined;
}

function describe(
  image: Image,
  facts: FunctionFacts,
  names: readonly bigint[],
  markers: readonly bigint[],
): SelfTest {
  const callees = [...new Set(facts.calls.map(({ target }) => target))].slice(0, MAX_STUBS);
  const stubs = new Map(callees.map((entry) => [entry, addressReturnedBy(image, entry)]));
  const uses = facts.references
    .filter(({ access }) => access !== 'write')
    .map((each) => resolve(image, each));
  const calls: bigint[] = [];
  for (const { site, target } of facts.calls) {
    const address = stubs.get(target);
    if (address === undefined) calls.push(site);
    else uses.push({ site, address });
  }
  uses.sort((a, b) => Number(a.site - b.site));
  const distinct = (some: readonly Use[]): bigint[] =>
    [...new Set(some.map(({ address }) => address))].filter((address) => !names.includes(address));

  const siteOf = (wanted: readonly bigint[]): bigint | undefined =>
    uses.find(({ address }) => wanted.includes(address))?.site;
  const nameSite = siteOf(names);
  const site = nameSite ?? siteOf(markers) ?? facts.start;
  const previousCall = calls.findLast((call) => call < site) ?? facts.start - 1n;
  const nextCall = nameSite === undefined ? undefined : calls.find((call) => call > site);
  const passed =
    nextCall === undefined ? [] : uses.filter((use) => use.site > previousCall && use.site < nextCall);
  return { site, addresses: distinct(uses).slice(-MAX_ADDRESSES), comparedWith: distinct(passed) };
}

/** The functions that use the test's name, or one of the addresses in `markers`. */
export function findSelfTests(image: Image, markers: readonly bigint[] = []): SelfTest[] {
  const names = findSelfTestNames(image);
  const targets = [...names, ...markers];
  if (targets.length === 0) return [];
  const functions = take(functionsReferring(image, targets), MAX_SELF_TESTS);
  return functions.map((facts) => describe(image, facts, names, markers));
}
