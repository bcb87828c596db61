import type { AddressRange, Image } from '../image/image.js';
import { lengthOf, memoryWindows, searchMemory, segmentAt, storedPart, take } from '../image/memory.js';
import { entryOf, isaOf, machineAt, type Entry } from './cpus.js';
import type { SiteFinder } from './isa.js';
import { Sweep, type FunctionFacts } from './sweep.js';

export type { Call, FunctionFacts, Reference } from './sweep.js';

/** Finds functions by the addresses that they use, in a file with no symbols. */

/** The most code that one search decodes: several seconds' work. */
export const MAX_DECODED_BYTES = 16 * 1024 * 1024;
/** How much code round a likely reference is decoded. It must take in the whole function. */
const BEFORE_SITE = 0x800n;
const AFTER_SITE = 0x1000n;
const MAX_SITES = 65_536;
/** Beyond this many targets, pointers to them are looked for only among the relocations. */
const MAX_POINTER_SEARCHES = 8;
const MAX_POINTERS_TO_ONE = 64;
const MAX_START_UP_STEPS = 16;

/** The executable bytes that the file holds. */
export function codeRanges(image: Image): AddressRange[] {
  const stored = image.segments.filter(({ executable }) => executable).map(storedPart);
  const sections = image.sections.filter(({ executable }) => executable);
  if (sections.length === 0) return stored;
  let covered = 0n;
  return sections
    .toSorted((a, b) => (a.start < b.start ? -1 : 1))
    .flatMap((section) => {
      // Clipped to what is stored and not yet covered, so that no header can multiply the work.
      const segment = segmentAt(image, section.start);
      const limit = segment ? storedPart(segment).end : 0n;
      const start = section.start > covered ? section.start : covered;
      const end = section.end < limit ? section.end : limit;
      if (start >= end) return [];
      covered = end;
      return [{ start, end }];
    });
}

function intersection(a: AddressRange, b: AddressRange): AddressRange | undefined {
  const [start, end] = [a.start > b.start ? a.start : b.start, a.end < b.end ? a.end : b.end];
  return start < end ? { start, end } : undefined;
}

/** The TOC or global pointer, which the program's first instructions set up if its loader does not. */
function globalPointerOf(image: Image): bigint | undefined {
  const register = isaOf(image)?.globalPointer;
  const descriptors = image.sections.find(({ name }) => name === '.opd');
  const address = descriptors?.start ?? image.entryPoint;
  if (register === undefined || address === undefined) return undefined;
  const entry = entryOf(image, { address });
  const machine = entry.tables === undefined ? machineAt(image, entry) : undefined;
  if (!machine) return entry.tables;
  for (let count = 0; count < MAX_START_UP_STEPS; count++) {
    const flow = machine.step();
    if (flow.kind !== 'call' && flow.kind !== 'jump') continue;
    if (flow.target === undefined || machine.get(register) !== undefined) break;
    machine.pc = flow.target;
  }
  const value = machine.get(register);
  return value === undefined ? undefined : value - machine.space.bias;
}

function* sweep(image: Image, entry: Entry, end: bigint): Generator<FunctionFacts> {
  const machine = machineAt(image, { ...entry, tables: entry.tables ?? globalPointerOf(image) });
  if (machine) yield* new Sweep(machine).functions(end);
}

/** The functions in a range. On ARM it is read twice, as Thumb and as ARM code. */
export function* surveyCode(image: Image, { start, end }: AddressRange): Generator<FunctionFacts> {
  const isa = isaOf(image);
  const address = start - (start % BigInt(isa?.alignment ?? 1));
  if (isa?.hasThumb) yield* sweep(image, { address: address | 1n }, end);
  yield* sweep(image, { address }, end);
}

/** The function that starts at `entry`. */
export function surveyFunction(image: Image, entry: Entry): FunctionFacts | undefined {
  const segment = segmentAt(image, entry.address);
  return segment && take(sweep(image, entry, storedPart(segment).end), 1)[0];
}

/** Code may reach a target through a pointer, such as an entry of the global offset table. */
function pointersTo(image: Image, targets: ReadonlySet<bigint>): bigint[] {
  const pointers: bigint[] = [];
  const areFew = targets.size <= MAX_POINTER_SEARCHES;
  // A PE file holds every pointer's value in place, and a search is quicker than decoding its relocations.
  const isSearchEnough = areFew && image.format === 'pe';
  for (const { address, target } of isSearchEnough ? [] : image.relocations()) {
    if (target !== undefined && targets.has(target) && pointers.push(address) >= MAX_SITES) break;
  }
  if (!isSearchEnough && (image.placement.moves === 'always' || !areFew)) return pointers;
  const { littleEndian, wordSize } = image.layout;
  for (const target of targets) {
    const bytes = Buffer.alloc(8);
    bytes.writeBigUInt64LE(BigInt.asUintN(64, target));
    const word = bytes.subarray(0, wordSize);
    pointers.push(...take(searchMemory(image, littleEndian ? word : word.reverse()), MAX_POINTERS_TO_ONE));
  }
  return pointers;
}

function* surroundings(
  image: Image,
  code: AddressRange,
  findSites: SiteFinder,
  targets: readonly bigint[],
): Generator<AddressRange> {
  let open: { start: bigint; end: bigint } | undefined;
  for (const { address, bytes } of memoryWindows(image, 4, code)) {
    for (const offset of findSites(bytes, address, targets)) {
      const site = address + BigInt(offset);
      const start = site - BEFORE_SITE > code.start ? site - BEFORE_SITE : code.start;
      if (open && start > open.end) yield open;
      if (!open || start > open.end) open = { start, end: start };
      open.end = site + AFTER_SITE < code.end ? site + AFTER_SITE : code.end;
    }
  }
  if (open) yield open;
}

/** The functions of `ranges`, until the limit on decoding. Returns whether it read them all. */
export function* surveyWithinLimit(
  image: Image,
  ranges: Iterable<AddressRange>,
): Generator<FunctionFacts, boolean> {
  let left = MAX_DECODED_BYTES;
  for (const range of ranges) {
    const length = Math.min(lengthOf(range), left);
    yield* surveyCode(image, { start: range.start, end: range.start + BigInt(length) });
    if (length < lengthOf(range)) return false;
    left -= length;
  }
  return isaOf(image) !== undefined;
}

function* rangesToSearch(
  image: Image,
  targets: ReadonlySet<bigint>,
  code: AddressRange[],
): Generator<AddressRange> {
  const findSites = isaOf(image)?.findSites;
  if (!findSites) return yield* code;
  const reachable = [...targets, ...pointersTo(image, targets)];
  for (const range of code) yield* surroundings(image, range, findSites, reachable);
}

/** The functions that use or call any of `targets`. Returns whether the search was complete. */
export function* functionsReferring(
  image: Image,
  targets: readonly bigint[],
  within?: AddressRange,
): Generator<FunctionFacts, boolean> {
  const wanted = new Set(targets);
  const code = codeRanges(image).flatMap((range) => (within ? (intersection(range, within) ?? []) : range));
  const functions = surveyWithinLimit(image, rangesToSearch(image, wanted, code));
  for (let next = functions.next(); ; next = functions.next()) {
    if (next.done) return next.value;
    const { references, calls } = next.value;
    if (
      references.some(({ address }) => wanted.has(address)) ||
      calls.some(({ target }) => wanted.has(target))
    ) {
      yield next.value;
    }
  }
}
