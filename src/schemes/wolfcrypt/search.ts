import { entryOf, machineAt, type Entry } from '../../arch/cpus.js';
import { functionsReferring, type FunctionFacts } from '../../arch/survey.js';
import type { Image, ImageSymbol } from '../../image/image.js';
import { take } from '../../image/memory.js';
import { readCheck, type Check } from './check.js';
import { MAX_COPIES, type Markers } from './signs.js';

/** Each copy has one such function, or two where the application prints the ranges. */
const MAX_FUNCTIONS = 4 * MAX_COPIES;
const MAX_LATER_ENTRIES = 3;
const MAX_PADDING = 32;

export interface Search {
  readonly checks: readonly Check[];
  /** The addresses used by the functions that refer to a marker, and in which no check was recognised. */
  readonly unread: readonly bigint[];
}

/** Where the next function would start, if the call at `site` never returned. */
function entryAfterCall(image: Image, { entry }: FunctionFacts, site: bigint): Entry | undefined {
  const thumbBit = image.cpu === 'arm' ? entry.address & 1n : 0n;
  const machine = machineAt(image, { address: site | thumbBit });
  if (!machine) return undefined;
  machine.step();
  let next = machine.pc;
  for (let count = 0; count < MAX_PADDING && machine.step().kind === 'padding'; count++) next = machine.pc;
  return { ...entry, address: next - machine.space.bias };
}

/** A survey merges a function with the one before, if that ends in a call such as `__stack_chk_fail`. */
function* entriesOf(image: Image, facts: FunctionFacts, markers: readonly bigint[]): Generator<Entry> {
  yield facts.entry;
  const use = facts.references.find(({ address }) => markers.includes(address))?.site ?? 0n;
  for (const { site } of facts.calls.filter((call) => call.site < use).slice(-MAX_LATER_ENTRIES)) {
    const entry = entryAfterCall(image, facts, site);
    if (entry) yield entry;
  }
}

function firstCheck(image: Image, entries: Iterable<Entry>, markers: Markers): Check | undefined {
  for (const entry of entries) {
    const check = readCheck(image, entry, markers);
    if (check) return check;
  }
  return undefined;
}

/** A compiler may copy the check into several callers. */
function distinct(checks: readonly Check[]): Check[] {
  const identify = ({ hash, text, rodata, slot }: Check): string =>
    [hash, ...[text, rodata, slot].flatMap(({ start, end }) => [start, end])].join();
  return [...new Map(checks.map((check) => [identify(check), check])).values()];
}

/** Finds the checks by the markers that they refer to. A name counts only for markers that this leaves over. */
export function findChecks(image: Image, markers: Markers, named: readonly ImageSymbol[]): Search {
  const targets = [...markers.starts, ...markers.ends];
  const checks: Check[] = [];
  const unread: bigint[] = [];
  for (const facts of take(functionsReferring(image, targets), MAX_FUNCTIONS)) {
    const check = firstCheck(image, entriesOf(image, facts, targets), markers);
    if (check) checks.push(check);
    else for (const { address } of facts.references) unread.push(address);
  }
  for (const symbol of named.slice(0, MAX_FUNCTIONS)) {
    const left = unclaimed(markers, checks);
    if (left.starts.length + left.ends.length === 0) break;
    const check = readCheck(image, entryOf(image, symbol), left);
    if (check) checks.push(check);
  }
  return { checks: distinct(checks), unread };
}

export function unclaimed({ starts, ends }: Markers, ranges: readonly Pick<Check, 'rodata'>[]): Markers {
  return {
    starts: starts.filter((start) => !ranges.some(({ rodata }) => rodata.start === start)),
    ends: ends.filter((end) => !ranges.some(({ rodata }) => rodata.end === end)),
  };
}
