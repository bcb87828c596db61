import { surveyCode, type FunctionFacts, type Reference } from '../../arch/survey.js';
import type { Image } from '../../image/image.js';
import { segmentAt, spanAt } from '../../image/memory.js';
import { readPointer } from '../../image/pointers.js';

/** A rough reading of the self-test, which gets further in unusual code than following its paths. */

/** A static AArch64 module loads far addresses by calling a stub of no more than this length. */
const MAX_STUB_LENGTH = 32;
/** A real self-test has about 30 of each. */
const MAX_ADDRESSES = 256;
const MAX_STUBS = 256;

export interface Leads {
  /** Every address that the function uses, in the order of the code: the markers, the slot, and much else. */
  readonly addresses: readonly bigint[];
  /** The other addresses that go to the call that takes the test's name. The slot is one. */
  readonly comparedWith: readonly bigint[];
}

export interface Use {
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

export function gatherLeads(image: Image, facts: FunctionFacts, { site, address: name }: Use): Leads {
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
