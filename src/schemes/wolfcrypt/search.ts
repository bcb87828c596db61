import { entryOf, machineAt, type Entry } from '../../arch/cpus.js';
import { functionsReferring, type FunctionFacts } from '../../arch/survey.js';
import type { Image, ImageSymbol } from '../../image/image.js';
import { searchMemory, take } from '../../image/memory.js';
import { readCheck, type Check } from './check.js';
import { USUAL_KEY } from './hex-strings.js';
import { MAX_COPIES, type Markers } from './signs.js';

/** Each copy has one such function, or two where the application prints the ranges. */
const MAX_FUNCTIONS = 4 * MAX_COPIES;
const MAX_LATER_ENTRIES = 24;

export interface Search {
  readonly checks: readonly Check[];
  /** The addresses used by the functions that refer to a marker, and in which no check was recognised. */
  readonly unread: readonly bigint[];
}

/** The places before `end` where a function may start: after a jump, a call that may not return, or a literal. */
function possibleStarts(image: Image, { entry, references }: FunctionFacts, end: bigint): bigint[] {
  const machine = machineAt(image, entry);
  if (!machine) return [];
  const { isa, space } = machine;
  const thumbBit = isa.hasThumb ? entry.address & 1n : 0n;
  const literals = new Set(references.flatMap(({ access, address }) => (access === 'read' ? address : [])));
  const starts: bigint[] = [];
  let isAfterEnd = false;
  for (let at = entry.address - thumbBit; at <= end; at = machine.pc - space.bias - thumbBit) {
    const { pc } = machine;
    const kind = isa.hasThumb && literals.has(at) ? 'literal' : machine.step().kind;
    if (machine.pc === pc) machine.advance(kind === 'literal' ? 4 : isa.alignment);
    const isFiller = kind === 'padding' || kind === 'literal' || kind === 'trap';
    if (isAfterEnd && !isFiller) starts.push(at | thumbBit);
    isAfterEnd = kind === 'jump' || kind === 'call' || kind === 'trap' || (isAfterEnd && isFiller);
  }
  return starts;
}

/**
 * A survey merges neighbours where one jumps ahead or ends in a call such as `__stack_chk_fail`. To start
 * in the middle of a function does no harm: what it had worked out by then is merely unknown.
 */
function* entriesOf(image: Image, facts: FunctionFacts, targets: readonly bigint[]): Generator<Entry> {
  yield facts.entry;
  const use = facts.references.find(({ address }) => targets.includes(address))?.site ?? 0n;
  for (const address of possibleStarts(image, facts, use).reverse().slice(0, MAX_LATER_ENTRIES)) {
    yield { ...facts.entry, address };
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

/** Finds the checks by the markers that they refer to. The key and names count only for markers left over. */
export function findChecks(image: Image, markers: Markers, named: readonly ImageSymbol[]): Search {
  const checks: Check[] = [];
  const unread: bigint[] = [];
  const isAnyLeft = (): boolean => Object.values(unclaimed(markers, checks)).some(({ length }) => length > 0);
  const searchFor = (targets: readonly bigint[]): void => {
    for (const facts of targets.length > 0 ? take(functionsReferring(image, targets), MAX_FUNCTIONS) : []) {
      const check = firstCheck(image, entriesOf(image, facts, targets), markers);
      if (check) checks.push(check);
      else for (const { address } of facts.references) unread.push(address);
    }
  };
  searchFor([...markers.starts, ...markers.ends]);
  if (isAnyLeft()) searchFor(take(searchMemory(image, Buffer.from(USUAL_KEY)), MAX_COPIES));
  for (const symbol of named.slice(0, MAX_FUNCTIONS)) {
    const check = isAnyLeft() && readCheck(image, entryOf(image, symbol), unclaimed(markers, checks));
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
