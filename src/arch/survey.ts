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
/** Decoding starts this far before a likely reference, and then further while its function's start is not seen. */
const LOOK_BACKS = [0x180n, 0x600n, 0x1800n];
/** It stops with the end of that function, or this far after the reference. */
const AFTER_SITE = 0x2000n;
/** Decoding that starts inside an instruction finds its step within this many bytes. */
const MAX_MISALIGNMENT = 32n;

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
  /** The functions found so far, for each encoding. */
  private readonly done: [AddressRange[], AddressRange[]] = [[], []];

  constructor(
    private readonly image: Image,
    private readonly code: readonly AddressRange[],
  ) {}

  get isWithinLimit(): boolean {
    return this.left > 0;
  }

  private decodeFrom(
    start: bigint,
    site: bigint,
    after: bigint,
    thumbBit: bigint,
  ): FunctionFacts | undefined {
    const length = Math.min(Number(site - start + after), this.left);
    for (const facts of surveyFrom(this.image, { address: start | thumbBit }, length)) {
      if (facts.end <= site) continue;
      this.left -= Number(facts.end - start);
      return facts;
    }
    this.left -= length;
    return undefined;
  }

  /** `previousEnd` is that of the last function before `site` that is known. */
  private functionAt(site: bigint, thumbBit: bigint, previousEnd: bigint): FunctionFacts | undefined {
    const alignment = BigInt(isaOf(this.image)?.alignment ?? 1);
    // Data before the code would be misread, and could join many functions into one.
    const codeStart =
      (this.code.find((range) => contains(range, site)) ?? segmentAt(this.image, site))?.start ?? site;
    const lowest = previousEnd > codeStart ? previousEnd : codeStart;
    let likeliest: FunctionFacts | undefined;
    for (const lookBack of LOOK_BACKS) {
      const from = site - lookBack > lowest ? site - lookBack : lowest;
      const start = from - (from % (thumbBit ? 2n : alignment));
      const isLast = from === lowest || lookBack === LOOK_BACKS.at(-1);
      const head = this.decodeFrom(start, site, MAX_MISALIGNMENT, thumbBit);
      if (!head) break;
      if (!isLast && head.start <= start + MAX_MISALIGNMENT) continue;
      if (head.start !== likeliest?.start) {
        const facts = this.decodeFrom(head.start, site, AFTER_SITE, thumbBit);
        if (!facts?.mayBeTail) return facts;
        likeliest = facts;
      }
      if (isLast) break;
    }
    return likeliest;
  }

  private *decode(sites: readonly bigint[], thumbBit: 0 | 1): Generator<FunctionFacts> {
    const done = this.done[thumbBit];
    const earlier = [...done];
    let end = 0n;
    for (const site of sites) {
      if (!this.isWithinLimit) return;
      if (site < end || earlier.some((range) => contains(range, site))) continue;
      const facts = this.functionAt(site, BigInt(thumbBit), end);
      if (!facts) continue;
      done.push({ start: facts.start, end: (end = facts.end) });
      yield facts;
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

/** The likeliest come first, so a caller that stops early is spared the relocations and most of the decoding. */
function* functionsToSearch(
  image: Image,
  targets: ReadonlySet<bigint>,
  within: AddressRange | undefined,
): Generator<FunctionFacts, boolean> {
  const direct = sitesReferring(image, targets, within);
  if (!direct) return yield* surveyWithinLimit(image, likelyCodeFirst(image, within));
  const surroundings = new Surroundings(image, likelyCodeFirst(image, within));
  yield* surroundings.of(direct.exact);
  const pointers = pointersTo(image, targets);
  // Where the loader relocates x86 code, the pointer is itself an operand.
  const isOperand = (at: bigint): boolean =>
    image.cpu.startsWith('x86') && !!segmentAt(image, at)?.executable;
  const operands = pointers.filter((at) => isOperand(at) && (!within || contains(within, at)));
  const cells = pointers.filter((at) => !isOperand(at));
  const indirect = cells.length > 0 ? sitesReferring(image, cells, within) : undefined;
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
