import { isaOf } from '../../arch/cpus.js';
import { functionsReferring } from '../../arch/survey.js';
import type { Image } from '../../image/image.js';
import { overlaps, readMemory } from '../../image/memory.js';
import { hasText } from '../content.js';
import { HMAC_KEY, MARKER_LENGTH } from './constants.js';
import { areSame, type Edges, type Located } from './evidence.js';
import { findEndMarkers, markedRodata, resemblesMarker } from './markers.js';
import { rangeOf } from './message.js';
import { findCheckCode, keyUsedBy, type CheckCode } from './self-test.js';
import type { ModuleSymbols } from './symbols.js';

/** Finds each copy of the module in an image, by its markers and the code that uses them. */

/** More copies than this in one image are not looked at, and the report says so. */
export const MAX_COPIES = 16;
const MAX_PAIRINGS = 4;

export interface Copy extends CheckCode {
  readonly rodata: Edges;
  /** Leads, which may be wrong. */
  readonly symbols: ModuleSymbols;
}

export interface Copies {
  readonly copies: readonly Copy[];
  readonly areAll: boolean;
  /** Symbols name constants that neither markers nor code bear out, and there is no other module. */
  readonly isOnlyNamed: boolean;
}

function namedRodata(image: Image, { rodataStart, rodataEnd }: ModuleSymbols): Edges | undefined {
  if (!rodataStart || !rodataEnd) return undefined;
  // A program that only uses a library's markers has empty room for copies of them.
  const isRoom = readMemory(image, rodataStart.address, MARKER_LENGTH)?.every((byte) => byte === 0);
  if (isRoom && image.encrypted.length === 0) return undefined;
  return {
    start: { address: rodataStart.address, foundBy: 'symbol' },
    end: { address: rodataEnd.address, foundBy: 'symbol' },
  };
}

/** The start marker that code uses together with `end`, or else the nearest one. */
function copyEndingAt(image: Image, symbols: ModuleSymbols, ends: bigint[], index: number): Copy | undefined {
  const [end = 0n, previous = -1n] = [ends[index], ends[index - 1]];
  let nearest: Copy | undefined;
  let tries = 0;
  for (const rodata of markedRodata(image, end, previous)) {
    const copy = { rodata, symbols, ...findCheckCode(image, symbols, rodata) };
    if (copy.selfTest.length > 0) return copy;
    const { address } = rodata.start;
    if (ends.length === 1 || (address > previous && address < end)) nearest ??= copy;
    if (++tries === MAX_PAIRINGS) break;
  }
  return nearest;
}

/** A marker may have been overwritten or forged. Names stand in for it if a self-test of its own uses them. */
function withNamedCopy(image: Image, copies: Copy[], symbols: ModuleSymbols, rodata: Edges): Copy[] {
  if (copies.some((copy) => areSame(copy.rodata, rodata))) return copies;
  const named = { rodata, symbols, ...findCheckCode(image, symbols, rodata) };
  const isOwn = named.selfTest.some(
    (facts) =>
      keyUsedBy(image, facts) !== undefined &&
      !copies.some(({ selfTest }) => selfTest.some((other) => overlaps(facts, other))),
  );
  if (isOwn) {
    const isApart = (copy: Copy): boolean => !overlaps(rangeOf('', copy.rodata), rangeOf('', rodata));
    return [...copies.filter((copy) => copy.selfTest.length > 0 || isApart(copy)), named];
  }
  const isMarked =
    resemblesMarker(image, 'rodataStart', rodata.start.address) &&
    resemblesMarker(image, 'rodataEnd', rodata.end.address);
  const cannotBeConfirmed = !isaOf(image) || image.encrypted.length > 0;
  return copies.length === 0 && (isMarked || cannotBeConfirmed) ? [named] : copies;
}

export function isUnused(image: Image, addresses: readonly bigint[]): boolean {
  const first = functionsReferring(image, addresses).next();
  return first.done === true && first.value;
}

/** Beside a module that checks itself, markers that no code uses are the bytes of a module, kept as data. */
function withoutData(image: Image, copies: Copy[]): Copy[] {
  if (copies.every(({ selfTest }) => selfTest.length === 0)) return copies;
  return copies.filter(
    ({ selfTest, rodata }) =>
      selfTest.length > 0 || !isUnused(image, [rodata.start.address, rodata.end.address]),
  );
}

function withOwnNames(copy: Copy, hasNeighbours: boolean): Copy {
  const { rodata, symbols } = copy;
  const label = (edge: Located, named: bigint | undefined): Located =>
    edge.address === named ? { ...edge, foundBy: 'symbol' } : edge;
  const start = label(rodata.start, symbols.rodataStart?.address);
  const end = label(rodata.end, symbols.rodataEnd?.address);
  // With several modules, a name that occurs once may belong to any of them.
  const areOwn = !hasNeighbours || start.foundBy === 'symbol' || end.foundBy === 'symbol';
  return { ...copy, rodata: { start, end }, symbols: areOwn ? symbols : {} };
}

export function findCopies(image: Image, symbols: ModuleSymbols): Copies {
  const { ends, areAll } = findEndMarkers(image);
  const marked = ends
    .slice(0, MAX_COPIES)
    .flatMap((_, index) => copyEndingAt(image, symbols, ends, index) ?? []);
  const named = namedRodata(image, symbols);
  const copies = withoutData(image, named ? withNamedCopy(image, marked, symbols, named) : marked);
  return {
    copies: copies.map((copy) => withOwnNames(copy, copies.length > 1)),
    // Many markers in a file with no key are the data of some tool.
    areAll: (areAll && ends.length <= MAX_COPIES) || (copies.length === 0 && !hasText(image, HMAC_KEY)),
    isOnlyNamed: !!named && copies.length === 0,
  };
}
