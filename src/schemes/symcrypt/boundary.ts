import type { Image } from '../../image/image.js';
import { contains, readMemory } from '../../image/memory.js';
import { hex } from '../../io/errors.js';
import type { Finding } from '../module.js';
import { GLOB_DAT_TYPES, JUMP_SLOT_TYPES } from './message.js';
import { DT, FIELDS, readHeader, type Part, type Tables } from './tables.js';

/** The boundary is where the variables start: after all that only the loader writes, and not after the slot. */

const RESERVED_GOT_WORDS = 3;
const MAX_GAP = 0x10000;

function homeOf({ loads }: Tables, slot: bigint): Part | undefined {
  return loads.find((load) => contains(load, slot));
}

/** The end of the last thing before the slot that loaded bytes show to be constant. */
function endOfConstants({ layout }: Image, tables: Tables, home: Part, slot: bigint): bigint {
  const word = BigInt(layout.wordSize);
  const got = tables.tags.get(DT.PLTGOT);
  const ends = [
    tables.dynamic?.end,
    tables.relro?.end,
    got === undefined ? undefined : got + BigInt(RESERVED_GOT_WORDS) * word,
    ...tables.relocations
      .filter(({ type }) => GLOB_DAT_TYPES.includes(type) || JUMP_SLOT_TYPES.includes(type))
      .map(({ address }) => address + word),
  ];
  return ends.reduce<bigint>(
    (last, end) => (end !== undefined && end > last && end <= slot ? end : last),
    home.start,
  );
}

/** Whether nothing but padding and more of the global offset table lies between two addresses. */
function isFiller(image: Image, { relocations }: Tables, start: bigint, end: bigint): boolean {
  const bytes =
    end >= start && end - start <= MAX_GAP ? readMemory(image, start, Number(end - start)) : undefined;
  for (const { address } of relocations) {
    const at = Number(address - start);
    if (bytes && at >= 0 && at < bytes.length) bytes.subarray(at, at + image.layout.wordSize).fill(0);
  }
  return bytes?.every((byte) => byte === 0) ?? false;
}

/**
 * The file offset to seal with. That is the start of `.data`, as in SymCrypt's own script, provided that
 * the loaded bytes bear the section header out.
 */
export function chooseBoundary(image: Image, tables: Tables, slot: bigint): number | undefined {
  const home = homeOf(tables, slot);
  if (!home) return undefined;
  const floor = endOfConstants(image, tables, home, slot);
  const hasSections = readHeader(image).size(FIELDS[image.layout.wordSize].e_shoff) !== 0;
  const start = hasSections ? image.sections.find(({ name }) => name === '.data')?.start : floor;
  if (start === undefined || start > slot || !isFiller(image, tables, floor, start)) return undefined;
  return home.offset + Number(start - home.start);
}

/** Whether the check can work with a boundary: it takes in the dynamic table, and leaves out the slot. */
export function isWorkable(tables: Tables, boundary: number, slot: bigint | undefined): boolean {
  const { dynamic } = tables;
  const home = slot === undefined ? tables.loads.findLast(({ writable }) => writable) : homeOf(tables, slot);
  if (!home || (dynamic && boundary < dynamic.offset + dynamic.length)) return false;
  return boundary >= home.offset && boundary <= home.offset + Number((slot ?? home.end) - home.start);
}

export function variablesInRange(image: Image, tables: Tables, boundary: number, slot: bigint): Finding[] {
  const home = homeOf(tables, slot);
  if (!home) return [];
  const floor = endOfConstants(image, tables, home, slot);
  const end = home.start + BigInt(boundary - home.offset);
  if (end <= floor || isFiller(image, tables, floor, end)) return [];
  const message =
    `the boundary takes in writable bytes (${hex(floor)}-${hex(end)}). The self-test fails once any of them ` +
    'changes. Link the library again, with .data straight after the global offset table, and seal that';
  return [{ code: 'writable-in-range', severity: 'warning', message }];
}
