import { isFunctionPointer } from '../image/function-tables.js';
import type { AddressRange, Image } from '../image/image.js';
import { contains, lengthOf, memoryWindows, readMemory, segmentAt, spanAt, take } from '../image/memory.js';
import { readPointer } from '../image/pointers.js';
import { Fields } from '../io/reader.js';
import { entryOf, isaOf, machineAt } from './cpus.js';
import { sitesReferring } from './sites/index.js';
import { functionsReferring, type Call, type FunctionFacts } from './survey.js';

/** Works out whether anything leads to an instruction: the loader, other code, or a table that code walks. */

/** A sweep may start a function late, or a patch may have put another in front of it. */
const ENTRY_SLACK = 64n;
const MAX_ENTRY_DISTANCE = 0x1000;
/** A caller of this size may be a wrapper or a stub, which something must reach in turn. */
const MAX_WRAPPER_SIZE = 96;
const MAX_PATH_STEPS = 2048;
const MAX_HEADERS_SIZE = 4096n;
const MAX_DEPTH = 4;
const MAX_CALLERS = 16;
const MAX_POINTERS = 16;
const MAX_TABLE_LENGTH = 4096;
/** Code may hold the address of a structure, of which the table is a field. */
const MAX_FIELD_OFFSET = 256n;

/** `never` is proven. `possible`: only another image, or code that was not followed, could get there. */
export type Reach = 'reached' | 'possible' | 'never';

const best = (all: readonly Reach[]): Reach =>
  all.includes('reached') ? 'reached' : all.includes('possible') ? 'possible' : 'never';

function addressesIn({ start, end }: AddressRange, step: number): bigint[] {
  return Array.from(
    { length: Math.ceil(Number(end - start) / step) },
    (_, index) => start + BigInt(index * step),
  );
}

/** The loaded headers hold the address of each segment, and so that of the function that comes first in it. */
function isInHeaders(image: Image, cell: bigint, target: bigint): boolean {
  const segment = segmentAt(image, cell);
  if (segment?.offset !== 0 || segment.writable || cell - segment.start >= MAX_HEADERS_SIZE) return false;
  return [...image.segments, ...image.sections].some(({ start }) => start === target);
}

/** The words that hold an address in `range` once the image is loaded, or with descriptors that of its descriptor. */
function pointersInto(image: Image, range: AddressRange): bigint[] {
  const found = new Set<bigint>();
  for (const { address, target } of image.relocations()) {
    if (target !== undefined && contains(range, target) && found.add(address).size > MAX_POINTERS) break;
  }
  if (image.placement.moves === 'always') return [...found];
  const { wordSize, littleEndian } = image.layout;
  const [low, length] = [Number(BigInt.asIntN(32, range.start)), lengthOf(range)];
  for (const { address, bytes } of memoryWindows(image, wordSize)) {
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    const lowAt = littleEndian ? 0 : wordSize - 4;
    for (
      let at = -Number(address % 4n) & 3;
      at + wordSize <= bytes.length && found.size <= MAX_POINTERS;
      at += 4
    ) {
      if ((view.getInt32(at + lowAt, littleEndian) - low) >>> 0 >= length) continue;
      const cell = address + BigInt(at);
      const target = readPointer(image, cell) ?? -1n;
      if (contains(range, target) && !isInHeaders(image, cell, target)) found.add(cell);
    }
  }
  return [...found];
}

/** Where the run of function pointers and end marks starts that `pointer` is in. */
function tableStart(image: Image, pointer: bigint): bigint {
  const { wordSize } = image.layout;
  let start = pointer;
  for (let count = 0; count < MAX_TABLE_LENGTH; count++, start -= BigInt(wordSize)) {
    const bytes = readMemory(image, start - BigInt(wordSize), wordSize);
    const word = bytes && new Fields(bytes, image.layout, 'a table of functions').word(0);
    if (word === undefined || (word !== 0n && !isFunctionPointer(image, word))) break;
  }
  return start;
}

function reachThroughPointer(image: Image, pointer: bigint): Reach {
  const hasNoRunTime = image.format === 'pe' && image.entryPoint === undefined;
  // The run-time library's code may walk any table, in ways that are not followed here.
  if (!image.loader.initializers().complete && !hasNoRunTime) return 'reached';
  const { wordSize } = image.layout;
  const table = { start: tableStart(image, pointer) - MAX_FIELD_OFFSET, end: pointer + BigInt(2 * wordSize) };
  const use = functionsReferring(image, addressesIn(table, wordSize)).next();
  if (!use.done) return hasNoRunTime ? 'reached' : 'possible';
  return use.value && pointersInto(image, table).length === 0 ? 'never' : 'possible';
}

/** Whether some path from `start` comes to `site` without returning. With too many to follow, it may. */
function flowsTo(image: Image, start: bigint, site: bigint): boolean {
  const first = machineAt(image, { address: start });
  const seen = new Set<bigint>();
  for (let waiting = first ? [first] : [], machine; (machine = waiting.pop());) {
    const { pc, isa, space } = machine;
    if (seen.has(pc)) continue;
    const flow = machine.step();
    const here = (isa.hasThumb ? pc & ~1n : pc) - space.bias;
    if (here === site || seen.add(pc).size > MAX_PATH_STEPS) return true;
    if (flow.kind === 'call' && flow.target !== machine.pc) machine.returnFromUnknownCall();
    if (flow.kind !== 'jump' && flow.kind !== 'trap') waiting.push(machine);
    if ((flow.kind === 'jump' || flow.kind === 'branch') && flow.target !== undefined) {
      waiting.push(Object.assign(machine.clone(), { pc: flow.target }));
    }
  }
  return false;
}

/** The calls and jumps straight to the function that holds `site`, found with next to no decoding. */
export function sitesCalling(
  image: Image,
  facts: FunctionFacts,
  site: bigint,
  within?: AddressRange,
): bigint[] {
  // A sweep may have taken data before the function, such as a marker, for its first instructions.
  const later = [0n, 1n, 2n, 3n, 4n, 5n]
    .map((count) => (site & ~15n) - 16n * count)
    .filter((at) => at > facts.start);
  const entries = [facts.entry.address, ...(image.cpu === 'arm' ? [] : later)];
  // An x86 site is that of the operand, after an opcode of one or two bytes.
  const leads = image.cpu.startsWith('x86') ? [0n, 1n, 2n] : [0n];
  const goesThere = (address: bigint): boolean => {
    const machine = machineAt(image, { address });
    const flow = machine?.step();
    const target = flow && 'target' in flow ? machine?.space.addressOf(flow.target) : undefined;
    return target !== undefined && entries.includes(target) && flowsTo(image, target, site);
  };
  const found = sitesReferring(image, entries, within)?.exact ?? [];
  return found.filter((at) => !contains(facts, at) && leads.some((lead) => goesThere(at - lead)));
}

class Approach {
  /** Where a function that holds the instruction could start. */
  private readonly entries: AddressRange;

  constructor(
    private readonly image: Image,
    private readonly facts: FunctionFacts,
    private readonly site: bigint,
    private readonly depth: number,
  ) {
    this.entries = { start: facts.start - ENTRY_SLACK, end: site + 2n };
  }

  private leadsThere(address: bigint): boolean {
    const isSameEncoding = this.image.cpu !== 'arm' || ((address ^ this.facts.entry.address) & 1n) === 0n;
    return isSameEncoding && contains(this.entries, address) && flowsTo(this.image, address, this.site);
  }

  private isPointerThere(pointer: { address: bigint; thumb?: boolean }): boolean {
    return this.leadsThere(entryOf(this.image, pointer).address);
  }

  private byLoader(): Reach {
    const { entryPoint, loader } = this.image;
    const roots = [...loader.initializers().functions, ...(entryPoint ? [{ address: entryPoint }] : [])];
    return roots.some((root) => this.isPointerThere(root)) ? 'reached' : 'never';
  }

  private byExport(): Reach {
    const { kind, loader, usesFunctionDescriptors } = this.image;
    const exports =
      kind === 'library' ? loader.exports.all(usesFunctionDescriptors ? undefined : [this.entries]) : [];
    for (const symbol of exports) if (this.isPointerThere(symbol)) return 'possible';
    return 'never';
  }

  private byCaller(caller: FunctionFacts, site: bigint): Reach {
    if (lengthOf(caller) > MAX_WRAPPER_SIZE) return 'reached';
    return this.depth === MAX_DEPTH
      ? 'possible'
      : new Approach(this.image, caller, site, this.depth + 1).judge();
  }

  /** Constants amid ARM code read as jumps to anywhere. A joined function would start after a call. */
  private isDoubtful({ site: from, target }: Call, caller: FunctionFacts): boolean {
    const { entry, calls, otherCalls } = this.facts;
    const followsCall = [...calls.map(({ site }) => site), ...otherCalls].some((site) => site < target);
    if (this.image.cpu !== 'arm' || target <= entry.address || followsCall) return false;
    return machineAt(this.image, { address: from | (caller.entry.address & 1n) })?.step().kind !== 'call';
  }

  private byCode(): Reach {
    const { image, facts } = this;
    const step = image.cpu === 'arm' ? 1 : (isaOf(image)?.alignment ?? 1);
    const search = functionsReferring(image, addressesIn(this.entries, step));
    const callers = [facts];
    const all: Reach[] = [];
    let next = search.next();
    for (; !next.done && callers.length < MAX_CALLERS && best(all) !== 'reached'; next = search.next()) {
      const caller = next.value;
      // A function may form its own address, and a sweep may have joined it to its caller.
      const use =
        caller.calls.find(({ site, target }) => !contains(this.entries, site) && this.leadsThere(target)) ??
        caller.references.find(
          ({ site, address, access }) =>
            access === 'address' && !contains(facts, site) && this.leadsThere(address),
        );
      if (use && callers.push(caller)) {
        const reach = this.byCaller(caller, use.site);
        all.push(reach === 'reached' && 'target' in use && this.isDoubtful(use, caller) ? 'possible' : reach);
      }
    }
    // A sweep does not note a conditional tail call.
    const hasOthers = sitesCalling(image, facts, this.site).some(
      (site) => !callers.some((caller) => contains(caller, site)),
    );
    return best([...all, next.done && next.value && !hasOthers ? 'never' : 'possible']);
  }

  private byPointer(): Reach {
    const { image } = this;
    const cells = pointersInto(image, this.entries);
    const direct = cells.filter((cell) => this.leadsThere(readPointer(image, cell) ?? -1n));
    const pointers = image.usesFunctionDescriptors
      ? direct.flatMap((descriptor) => pointersInto(image, spanAt(descriptor, 1)))
      : direct;
    const all = take(pointers, MAX_POINTERS).map((pointer) => reachThroughPointer(image, pointer));
    return best([...all, cells.length > MAX_POINTERS ? 'possible' : 'never']);
  }

  judge(): Reach {
    if (lengthOf(this.entries) > MAX_ENTRY_DISTANCE) return 'reached';
    const all: Reach[] = [];
    for (const way of [this.byLoader, this.byPointer, this.byCode, this.byExport]) {
      if (all.push(way.call(this)) && all.includes('reached')) break;
    }
    return best(all);
  }
}

/**
 * Whether control gets to the instruction at `site` of a function. Any caller that is more than a wrapper
 * counts as reaching it. This may search all of the code, so ask only when quicker evidence is lacking.
 */
export function reachOf(image: Image, facts: FunctionFacts, site: bigint): Reach {
  return new Approach(image, facts, site, 0).judge();
}
