import { entryOf } from '../../arch/cpus.js';
import { calleeOf } from '../../arch/evaluate.js';
import { hasScanner } from '../../arch/sites/index.js';
import { functionsReferring, surveyFunction, type Call, type FunctionFacts } from '../../arch/survey.js';
import type { AddressRange, Image, ImageSymbol } from '../../image/image.js';
import { contains, overlaps, segmentAt } from '../../image/memory.js';
import { HMAC_KEY } from './constants.js';
import { resembles, type Edges } from './evidence.js';
import { resemblesMarker } from './markers.js';
import { startedReaders, type Reader } from './start-up.js';
import type { ModuleSymbols } from './symbols.js';

/** Functions kept that use both rodata markers. A real module has two or three. */
const MAX_USERS = 16;
const MAX_START_UP_CALLS = 24;
const MAX_HELPERS = 3;
/** Several times what the self-test takes with its helpers inlined. */
const MAX_SELF_TEST_SIZE = 0x4000;

export function uses({ references }: FunctionFacts, wanted: bigint): boolean {
  return references.some(({ address }) => address === wanted);
}

export function usesBoth(facts: FunctionFacts, { start, end }: Edges): boolean {
  return uses(facts, start.address) && uses(facts, end.address);
}

function keyIn(image: Image, { references }: FunctionFacts): bigint | undefined {
  const key = Buffer.from(HMAC_KEY);
  return references.find(({ address }) => resembles(image, address, key))?.address;
}

/** The address of the key, if a function uses it, or a helper that the compiler specialised for it. */
export function keyUsedBy(image: Image, facts: FunctionFacts): bigint | undefined {
  const own = keyIn(image, facts);
  if (own !== undefined) return own;
  for (const callee of calleesOf(image, facts, 1)) {
    const key = keyIn(image, callee);
    if (key !== undefined && !usesEndMarker(image, callee)) return key;
  }
  return undefined;
}

export function usesEndMarker(image: Image, { references }: FunctionFacts): boolean {
  return references.some(({ address }) => resemblesMarker(image, 'rodataEnd', address));
}

export function callsAny(
  image: Image,
  { target, tables }: Call,
  functions: readonly AddressRange[],
): boolean {
  const isInOne = (address: bigint | undefined): boolean =>
    address !== undefined && functions.some((facts) => contains(facts, address));
  return isInOne(target) || isInOne(calleeOf(image, { address: target, tables })?.address);
}

/** The code of one module's check. */
export interface CheckCode {
  /**
   * `FIPS_incore_fingerprint`: the functions that use both rodata markers and the key. If the key does not
   * show, as when it is folded into the code, all that use the markers.
   */
  readonly selfTest: readonly FunctionFacts[];
  /** The start-up code that calls it, if a table of initialisers leads there. */
  readonly starter?: Reader;
}

/** The functions of this image that `caller` calls, then those that the first few of them call. */
function* calleesOf(image: Image, caller: FunctionFacts, depth: number): Generator<FunctionFacts> {
  const calls = new Map(caller.calls.slice(0, MAX_START_UP_CALLS).map((call) => [call.target, call]));
  const callees: FunctionFacts[] = [];
  for (const { target, tables } of calls.values()) {
    const entry = calleeOf(image, { address: target, tables });
    const callee = entry && surveyFunction(image, entry, MAX_SELF_TEST_SIZE);
    if (callee && callees.push(callee)) yield callee;
  }
  for (const callee of depth > 1 ? callees.slice(0, MAX_HELPERS) : [])
    yield* calleesOf(image, callee, depth - 1);
}

function calledAtStartUp(image: Image, symbols: ModuleSymbols, rodata: Edges): CheckCode | undefined {
  for (const starter of startedReaders(image, symbols)) {
    // Whole-program optimisation may put the self-test into the start-up code.
    if (usesBoth(starter.facts, rodata) && keyUsedBy(image, starter.facts) !== undefined) {
      return { selfTest: [starter.facts], starter };
    }
    // The branch that prints the digest may be a function of its own.
    for (const callee of calleesOf(image, starter.facts, 2)) {
      if (usesBoth(callee, rodata)) return { selfTest: [callee], starter };
    }
  }
  return undefined;
}

function named(image: Image, symbol: ImageSymbol | undefined, rodata: Edges): FunctionFacts | undefined {
  const entry = symbol && entryOf(image, symbol);
  const facts = entry && segmentAt(image, entry.address)?.executable && surveyFunction(image, entry);
  return facts && usesBoth(facts, rodata) ? facts : undefined;
}

function searched(image: Image, rodata: Edges): FunctionFacts[] {
  const users: FunctionFacts[] = [];
  for (const facts of functionsReferring(image, [rodata.end.address])) {
    if (usesBoth(facts, rodata) && users.push(facts) === MAX_USERS) break;
  }
  const withKey = users.filter((facts) => keyUsedBy(image, facts) !== undefined);
  return withKey.length > 0 ? withKey : users;
}

/** A static program's table of initialisers is the real one if its code uses the table's address. */
function isConfirmed(image: Image, { starter }: CheckCode): boolean {
  const table = image.sections.find(({ name }) => name === starter?.tableSection);
  return !table || !hasScanner(image) || !functionsReferring(image, [table.start, table.end]).next().done;
}

/** Follows the loader to the self-test. Failing that it finds all, so that a name cannot choose among them. */
export function findCheckCode(image: Image, symbols: ModuleSymbols, rodata: Edges): CheckCode {
  const started = calledAtStartUp(image, symbols, rodata);
  if (started && isConfirmed(image, started)) return started;
  const exported = started ? undefined : image.loader.exports.find(['FIPS_incore_fingerprint'])[0];
  const byExport = named(image, exported, rodata);
  if (byExport) return { selfTest: [byExport] };
  const first = started?.selfTest[0] ?? named(image, symbols.fingerprint, rodata);
  const others = searched(image, rodata).filter(
    (facts) => !first || (!overlaps(facts, first) && keyUsedBy(image, facts) !== undefined),
  );
  return { ...started, selfTest: first ? [first, ...others] : others };
}
