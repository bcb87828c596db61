import type { SymbolTable } from '../../image/image.js';
import type { FoundBy } from '../module.js';
import { namedRange, type Sighting, type SlotPlace } from './boundary.js';
import { MARKER_STEM as STEM } from './constants.js';

/** Modules from the names of their markers, in a symbol table or a linker map. */

const ROLES = ['text_start', 'text_end', 'rodata_start', 'rodata_end', 'text_hash'] as const;
type Role = (typeof ROLES)[number];

/** A prefix that a build can put before a C name. */
const BUILD_PREFIX = /^\w*$/;
/** Windows toolchains name the cells that point at a marker after it. GCC's `.refptr.` is no C prefix. */
const CELL_PREFIX = /^_*(?:imp|nm|fu\d+)_/;

export interface NamedAddress {
  readonly name: string;
  readonly address: bigint;
  readonly size?: number;
}

type Markers = Record<Role, NamedAddress[]>;

function parse(name: string): { prefix: string; role: Role } | undefined {
  // Arm64EC puts a `#` before the name of each function.
  const plain = name.replace(/^#/, '');
  const role = ROLES.find((each) => plain.endsWith(STEM + each));
  if (!role) return undefined;
  const prefix = plain.slice(0, -(STEM + role).length);
  return BUILD_PREFIX.test(prefix) && !CELL_PREFIX.test(prefix) ? { prefix, role } : undefined;
}

export function isMarkerName(name: string): boolean {
  return parse(name) !== undefined;
}

/** A build may put a prefix before every name, so that two modules can share a program. */
function groupByPrefix(names: readonly NamedAddress[]): Markers[] {
  const groups = new Map<string, Markers>();
  for (const named of [...names].sort((a, b) => Number(a.address - b.address))) {
    const parsed = parse(named.name);
    if (!parsed) continue;
    const { prefix, role } = parsed;
    const group = groups.get(prefix) ?? {
      text_start: [],
      text_end: [],
      rodata_start: [],
      rodata_end: [],
      text_hash: [],
    };
    if (group[role].at(-1)?.address !== named.address) group[role].push(named);
    groups.set(prefix, group);
  }
  return [...groups.values()];
}

/** Several modules may have local markers of the same names. Each lies in one piece, so they alternate. */
function alternate(starts: readonly NamedAddress[], ends: readonly NamedAddress[]): boolean {
  return ends.every((end, index) => end.address <= (starts[index + 1]?.address ?? end.address));
}

function sightingsOf(markers: Markers, foundBy: FoundBy): Sighting[] {
  const { text_start: starts, text_end: ends, rodata_start, rodata_end, text_hash: slots } = markers;
  // The slot alone is the support file of a shared build, not a module.
  if (starts.length + ends.length === 0) return [];
  const slotAt = (index: number): SlotPlace | undefined => {
    const slot = slots.length === starts.length ? slots[index] : undefined;
    return slot && { address: slot.address, size: slot.size || undefined, foundBy };
  };
  const isShared = rodata_start.length + rodata_end.length > 0;
  const needed = ROLES.slice(0, isShared ? 4 : 2);
  const absent = needed.find((role) => markers[role].length === 0);
  if (absent)
    return [{ missing: `${STEM}${absent} is not defined, though other markers are`, slot: slotAt(0) }];
  const arePaired = needed.every((role) => markers[role].length === starts.length) && alternate(starts, ends);
  // Nothing says which constants belong to which code.
  if (!arePaired || (isShared && starts.length > 1)) {
    return [{ missing: `the ${STEM}* markers are defined more than once, and cannot be told apart` }];
  }
  const span = (name: 'text' | 'rodata', index: number): ReturnType<typeof namedRange> | undefined => {
    const [start, end] = [markers[`${name}_start`][index], markers[`${name}_end`][index]];
    return start && end && namedRange(name, { start: start.address, end: end.address }, foundBy);
  };
  return starts.flatMap((_, index) => {
    const text = span('text', index);
    return text ? { boundary: { text, rodata: span('rodata', index) }, slot: slotAt(index) } : [];
  });
}

export function sightByNames(names: readonly NamedAddress[], foundBy: FoundBy): Sighting[] {
  return groupByPrefix(names).flatMap((markers) => sightingsOf(markers, foundBy));
}

export function sightBySymbols(symbols: SymbolTable): Sighting[] {
  // A pointer to a Thumb function has its low bit set, and the module hashes from that pointer.
  const names = symbols.find([STEM]).map((each) => ({ ...each, address: each.address + BigInt(each.thumb) }));
  return sightByNames(names, 'symbol');
}
