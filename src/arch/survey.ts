import type { AddressRange, Image } from '../image/image.js';
import { contains, lengthOf, segmentAt, storedPart, take } from '../image/memory.js';
import { likelyCodeFirst } from './code.js';
import { globalPointerOf, isaOf, machineAt, type Entry } from './cpus.js';
import { pointersTo } from './pointers.js';
import { sitesReferring } from './sites/index.js';
import { Sweep, type FunctionFacts } from './sweep.js';

export { codeRanges } from './code.js';
export type { Call, FunctionFacts, Reference } from './sweep.js';

/** Finds functions by the addresses that they use, in a file with no symbols. */

/** The most code that one search decodes: several seconds' work. */
export const MAX_DECODED_BYTES = 16 * 1024 * 1024;
/** Decoding starts this far before a likely reference, to take in the start of its function. */
const BEFORE_SITE = 0x800n;
/** It stops with the end of that function, or this far after the reference. */
const AFTER_SITE = 0x2000n;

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

/** The function that starts at `entry` and those that follow it, within `length` bytes. */
export function* surveyFrom(image: Image, entry: Entry, length?: number): Generator<FunctionFacts> {
  const segment = segmentAt(image, entry.address);
  if (!segment) return;
  const { end } = storedPart(segment);
  const limit = length === undefined ? end : entry.address + BigInt(length);
  yield* sweep(image, entry, limit < end ? limit : end);
}

/** The function that starts at `entry`, or its first `length` bytes. */
export function surveyFunction(image: Image, entry: Entry, length?: number): FunctionFacts | undefined {
  return take(surveyFrom(image, entry, length), 1)[0];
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

/** Decodes the functions round likely references, unless it has already. */
class Surroundings {
  private left = MAX_DECODED_BYTES;
  /** What has been decoded from the start of a function, for each encoding. */
  private readonly done: [AddressRange[], AddressRange[]] = [[], []];

  constructor(
    private readonly image: Image,
    private readonly within: AddressRange | undefined,
  ) {}

  get isWithinLimit(): boolean {
    return this.left > 0;
  }

  /** Joins sites whose surroundings touch. Each run ends with its last site. */
  private runsOf(sites: readonly bigint[]): AddressRange[] {
    const runs: { start: bigint; end: bigint }[] = [];
    for (const site of sites) {
      const lowest = segmentAt(this.image, site)?.start ?? site;
      const start = [lowest, this.within?.start ?? 0n].reduce((a, b) => (a > b ? a : b), site - BEFORE_SITE);
      const open = runs.at(-1);
      if (open && start <= open.end) open.end = site;
      else runs.push({ start, end: site });
    }
    return runs;
  }

  private *decode(sites: readonly bigint[], thumbBit: 0 | 1): Generator<FunctionFacts> {
    const { image } = this;
    const done = this.done[thumbBit];
    const alignment = BigInt(isaOf(image)?.alignment ?? 1);
    const fresh = sites.filter((site) => !done.some(({ start, end }) => site >= start && site < end));
    for (const run of this.runsOf(fresh)) {
      const start = run.start - (run.start % alignment);
      const length = Math.min(Number(run.end - start + AFTER_SITE), this.left);
      let end = start;
      for (const facts of surveyFrom(image, { address: start | BigInt(thumbBit) }, length)) {
        yield facts;
        end = facts.end;
        if (end > run.end) break;
      }
      this.left -= end > run.end ? Number(end - start) : length;
      done.push({ start: start + BEFORE_SITE, end });
      if (!this.isWithinLimit) return;
    }
  }

  *of(sites: readonly bigint[]): Generator<FunctionFacts> {
    if (!isaOf(this.image)?.hasThumb) return yield* this.decode(sites, 0);
    for (const thumbBit of [1, 0] as const) {
      yield* this.decode(
        sites.filter((site) => Number(site & 1n) === thumbBit),
        thumbBit,
      );
    }
  }
}

const ascending = (a: bigint, b: bigint): number => Number(a - b);

function isExecutable(image: Image, address: bigint, within: AddressRange | undefined): boolean {
  return !!segmentAt(image, address)?.executable && (!within || contains(within, address));
}

/** The likeliest come first, so a caller that stops early is spared the relocations and most of the decoding. */
function* functionsToSearch(
  image: Image,
  targets: ReadonlySet<bigint>,
  within: AddressRange | undefined,
): Generator<FunctionFacts, boolean> {
  const direct = sitesReferring(image, targets, within);
  if (!direct) return yield* surveyWithinLimit(image, likelyCodeFirst(image, within));
  const surroundings = new Surroundings(image, within);
  yield* surroundings.of(direct.exact);
  const pointers = pointersTo(image, targets);
  const indirect = pointers.length > 0 ? sitesReferring(image, pointers, within) : undefined;
  // Where the loader relocates x86 code, the pointer is itself an operand.
  const operands = image.cpu.startsWith('x86')
    ? pointers.filter((at) => isExecutable(image, at, within))
    : [];
  for (const sites of [indirect?.exact, operands.sort(ascending), direct.near, indirect?.near]) {
    yield* surroundings.of(sites ?? []);
  }
  return surroundings.isWithinLimit && direct.isComplete && indirect?.isComplete !== false;
}

/** The functions that use or call any of `targets`, in no order. Returns whether the search was complete. */
export function* functionsReferring(
  image: Image,
  targets: readonly bigint[],
  within?: AddressRange,
): Generator<FunctionFacts, boolean> {
  const wanted = new Set(targets);
  const functions = functionsToSearch(image, wanted, within);
  const seen = new Set<string>();
  for (let next = functions.next(); ; next = functions.next()) {
    if (next.done) return next.value;
    const { entry, end, references, calls } = next.value;
    const refers =
      references.some(({ address }) => wanted.has(address)) || calls.some(({ target }) => wanted.has(target));
    const key = refers && `${entry.address} ${end}`;
    if (!key || seen.has(key)) continue;
    seen.add(key);
    yield next.value;
  }
}
