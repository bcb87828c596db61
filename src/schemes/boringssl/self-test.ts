import { functionsReferring, surveyCode, type FunctionFacts, type Reference } from '../../arch/survey.js';
import type { Image } from '../../image/image.js';
import { lazy } from '../../image/lazy.js';
import { segmentAt, spanAt } from '../../image/memory.js';
import { readPointer } from '../../image/pointers.js';
import { checkLimit } from '../../io/errors.js';
import type { Boundary } from './boundary.js';
import { boundaryIn, hashesItself, readSelfTest, type Reading } from './code/reading.js';
import { findTestNames, type TestName } from './signs.js';

/** Finds each integrity test by the code that uses its name. */

/** A static AArch64 module loads far addresses by calling a stub of no more than this length. */
const MAX_STUB_LENGTH = 32;
/** A real self-test has about 30 of each. */
const MAX_ADDRESSES = 256;
const MAX_STUBS = 256;
const MAX_SELF_TESTS = 64;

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
  /** Leads, from a rougher reading that gets further in unusual code. */
  readonly leads: () => Leads;
}

export interface Leads {
  /** Every address that the function uses, in the order of the code: the markers, the slot, and much else. */
  readonly addresses: readonly bigint[];
  /** The other addresses that go to the call that takes the test's name. The slot is one. */
  readonly comparedWith: readonly bigint[];
}

export interface SelfTests {
  readonly found: readonly SelfTest[];
  /** All of the code was searched. */
  readonly isComplete: boolean;
}

interface Use {
  readonly site: bigint;
  readonly address: bigint;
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

function gatherLeads(image: Image, facts: FunctionFacts, { site, address: name }: Use): Leads {
  const callees = [...new Set(facts.calls.map(({ target }) => target))].slice(0, MAX_STUBS);
  const stubs = new Map(callees.map((entry) => [entry, addressReturnedBy(image, entry)]));
  const uses = facts.references
    .filter(({ access }) => access !== 'write')
    .map((each) => resolve(image, each));
  const calls: bigint[] = [];
  for (const call of facts.calls) {
    const address = stubs.get(call.target);
    if (address === undefined) calls.push(call.site);
    else uses.push({ site: call.site, address });
  }
  uses.sort((a, b) => Number(a.site - b.site));
  const distinct = (some: readonly Use[]): bigint[] =>
    [...new Set(some.map(({ address }) => address))].filter((address) => address !== name);

  const previousCall = calls.findLast((call) => call < site) ?? facts.start - 1n;
  const nextCall = calls.find((call) => call > site);
  const passed =
    nextCall === undefined ? [] : uses.filter((use) => use.site > previousCall && use.site < nextCall);
  return { addresses: distinct(uses).slice(-MAX_ADDRESSES), comparedWith: distinct(passed) };
}

function describe(image: Image, facts: FunctionFacts, { address, isIntact }: TestName): SelfTest[] {
  const use = facts.references.find((reference) => reference.address === address);
  if (!use) return [];
  const reading = readSelfTest(image, facts.entry, use.site, address);
  const boundary = boundaryIn(reading?.message);
  // Text that is only like the name is the name if the code hashes it.
  if (!isIntact && !hashesItself(reading?.message, use.site)) return [];
  const entry = (reading ?? facts).entry.address;
  return [
    {
      image,
      name: address,
      entry,
      site: use.site,
      reading,
      boundary,
      leads: lazy(() => gatherLeads(image, facts, use)),
    },
  ];
}

function search(image: Image, names: readonly TestName[]): SelfTests {
  const found: SelfTest[] = [];
  const functions = functionsReferring(
    image,
    names.map(({ address }) => address),
  );
  for (let count = 1, next = functions.next(); ; count++, next = functions.next()) {
    if (next.done) return { found, isComplete: next.value };
    checkLimit("functions that use the name of BoringSSL's integrity test", count, MAX_SELF_TESTS);
    const facts = next.value;
    for (const selfTest of names.flatMap((name) => describe(image, facts, name))) {
      if (!found.some(({ site }) => site === selfTest.site)) found.push(selfTest);
    }
  }
}

export function findSelfTests(image: Image): SelfTests {
  const names = findTestNames(image);
  if (names.length === 0) return { found: [], isComplete: true };
  const native = search(image, names);
  // An Arm64EC image says x86-64 in its header, and holds AArch64 code.
  const mayBeArm64ec = native.found.length === 0 && image.format === 'pe' && image.cpu === 'x86_64';
  return mayBeArm64ec ? search({ ...image, cpu: 'aarch64' }, names) : native;
}
