import { entryOf, type Entry } from '../../arch/cpus.js';
import { possibleEntries } from '../../arch/entries.js';
import { functionsReferring } from '../../arch/survey.js';
import type { Image, ImageSymbol } from '../../image/image.js';
import { searchMemory, take } from '../../image/memory.js';
import { readCheck, type Check } from './check.js';
import { USUAL_KEY } from './hex-strings.js';
import { MAX_COPIES, type Markers } from './signs.js';

/** Each copy has one such function, or two where the application prints the ranges. */
const MAX_FUNCTIONS = 4 * MAX_COPIES;

export interface Search {
  readonly checks: readonly Check[];
  /** The addresses used by the functions that refer to a marker, and in which no check was recognised. */
  readonly unread: readonly bigint[];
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
    let left = MAX_FUNCTIONS;
    for (const facts of targets.length > 0 ? functionsReferring(image, targets) : []) {
      const check = firstCheck(image, possibleEntries(image, facts, targets), markers);
      if (check) checks.push(check);
      else for (const { address } of facts.references) unread.push(address);
      if (!isAnyLeft() || --left === 0) return;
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
