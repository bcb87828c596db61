import { isaOf, type Entry } from '../../../arch/cpus.js';
import type { Image } from '../../../image/image.js';
import { contains, segmentAt } from '../../../image/memory.js';
import type { Boundary } from '../boundary.js';
import { DIGEST_LENGTH, HASHES, type Hash } from '../constants.js';
import { argumentLists, passVariable } from './arguments.js';
import { readMessage, type Message } from './feeds.js';
import { moduleMachineAt, moduleSpaceOf } from './space.js';
import { inOrder, leadingTo, walk, type Step } from './walk.js';

/** Follows the self-test from its entry to its comparison. Nothing is run. */

/** An unoptimised self-test has about 700 instructions, in 3 KiB. */
const MAX_STEPS = 3000;
const MAX_STEPS_IN_ALL = 20_000;
const MAX_DATA_LENGTH = 256;
/** A walk that starts further on may have missed the first range. */
const MAX_BLIND_SKIP = 64;
/** From the load of a literal to its use. */
const MAX_FORMING_STEPS = 64;
const REACH = 0x3000n;
/** Up to the comparison, in optimised code. */
const USUAL_LENGTH = 0x500n;

/** The call `check_test(expected, actual, length, name)`. */
export interface Comparison {
  readonly slot: bigint;
  /** By the length that is compared, if the call shows it. */
  readonly hash: Hash | undefined;
  readonly callee: bigint | undefined;
}

export interface Reading {
  /** Where the walk began: at the function's entry, or in what runs into it. */
  readonly entry: Entry;
  /** The first instruction that takes the start of the text, if that is known. */
  readonly firstUse: bigint | undefined;
  readonly message: Message | undefined;
  readonly comparison: Comparison | undefined;
}

function comparisonAt({ transfer }: Step, name: bigint): Comparison | undefined {
  if (!transfer) return undefined;
  for (const list of argumentLists(transfer.machine)) {
    const position = list.findIndex(({ address }) => address === name);
    const [expected, ...others] = list.slice(0, Math.max(position, 0));
    if (expected?.address === undefined || !others.some(({ isLocal }) => isLocal)) continue;
    return {
      slot: expected.address,
      hash: HASHES.find((hash) => others.some(({ value }) => value === BigInt(DIGEST_LENGTH[hash]))),
      callee: transfer.machine.space.addressOf(transfer.target),
    };
  }
  return undefined;
}

export function boundaryIn(message: Message | undefined): Boundary | undefined {
  return message && 'boundary' in message ? message.boundary : undefined;
}

export function hashesItself(message: Message | undefined, site: bigint): boolean {
  const boundary = boundaryIn(message);
  return boundary !== undefined && contains(boundary.text, site);
}

function read(image: Image, entry: Entry, ordered: readonly Step[], name: bigint): Reading | undefined {
  const nameIndex = ordered.findIndex(({ uses }) => uses.includes(name));
  const naming = ordered[nameIndex];
  if (!naming) return undefined;
  const comparing = ordered.slice(nameIndex).filter((step) => comparisonAt(step, name));
  // A leaf is more likely to load one more address than to be the comparison.
  const goal = comparing.find(({ transfer }) => !transfer?.isLeaf) ?? comparing.at(-1);
  const leading = leadingTo(ordered, goal ?? naming);
  const message = readMessage(image, leading, name);
  const start = boundaryIn(message)?.text.start;
  const firstUse = leading.find(({ uses }) => start !== undefined && uses.includes(start))?.site;
  const comparison = goal && comparisonAt(goal, name);
  // Other code may use the test's name, but does not hash itself.
  const isCertain = comparison !== undefined || hashesItself(message, naming.site);
  return { entry, firstUse, message: isCertain ? message : undefined, comparison };
}

/** An instruction near `wanted`, in the segment and the encoding of the one at `like`. */
function startBefore(image: Image, like: bigint, wanted: bigint): bigint {
  const lowest = segmentAt(image, like)?.start ?? 0n;
  const start = ((wanted > lowest ? wanted : lowest) + 3n) & ~3n;
  return image.cpu === 'arm' ? start | (like & 1n) : start;
}

/** A place from which to look for the start of the self-test that uses its name at `site`. */
export function entryBefore(image: Image, site: bigint): Entry {
  return { address: startBefore(image, site, site - USUAL_LENGTH) };
}

/** Finds the entry of the function that uses the test's `name` at `site`, by walking from likely places. */
class Reader {
  private stepsLeft = MAX_STEPS_IN_ALL;
  /** Where each instruction that a walk has taken ends. */
  private readonly ends = new Map<bigint, bigint>();

  constructor(
    private readonly image: Image,
    private readonly site: bigint,
    private readonly name: bigint,
  ) {}

  private walkFrom(entry: Entry): Step[] {
    const machine = this.stepsLeft > 0 ? moduleMachineAt(this.image, entry) : undefined;
    if (!machine) return [];
    passVariable(machine);
    const steps = walk(machine, { start: this.site - REACH, end: this.site + REACH }, MAX_STEPS);
    this.stepsLeft -= steps.length;
    return steps;
  }

  /** Thumb code keeps constants between its functions. */
  private cover(steps: readonly Step[], { address }: Entry): void {
    const thumbBit = this.image.cpu === 'arm' ? address & 1n : undefined;
    for (const { site, end, reads } of steps) {
      this.ends.set(site, end);
      if (thumbBit !== undefined) for (const at of reads) this.ends.set(at | thumbBit, (at | thumbBit) + 4n);
    }
  }

  private from(entry: Entry): Reading | undefined {
    const { image, site, name } = this;
    const learn = (steps: readonly Step[]): boolean =>
      moduleSpaceOf(image).resolve(steps.flatMap(({ reads }) => reads));
    let steps = this.walkFrom(entry);
    this.cover(steps, entry);
    if (!steps.some((step) => step.site <= site && site < step.end)) return undefined;
    if (learn(steps)) steps = this.walkFrom(entry);
    const reading = read(image, entry, inOrder(steps), name);
    // A table of pointers may itself be reached through a pointer.
    if (hashesItself(reading?.message, site) || !learn(steps)) return reading;
    return read(image, entry, inOrder(this.walkFrom(entry)), name);
  }

  /** Each walk that shows no ranges is followed by one from the first instruction that it left out. */
  private fromOrAfter(first: Entry): Reading | undefined {
    this.ends.clear();
    let partial: Reading | undefined;
    for (let { address } = first; address <= this.site;) {
      const reading = this.from({ ...first, address });
      if (reading?.message) return reading;
      partial ??= reading;
      const tried = address;
      for (let end; (end = this.ends.get(address)) !== undefined && end > address;) address = end;
      if (address === tried) break;
    }
    return partial;
  }

  /** A walk that starts in data before the function runs into it with its arguments lost. */
  private pastData(first: Entry): Reading | undefined {
    const alignment = isaOf(this.image)?.alignment ?? MAX_DATA_LENGTH;
    for (let skipped = alignment; skipped <= MAX_DATA_LENGTH; skipped += alignment) {
      const reading = this.from({ ...first, address: first.address + BigInt(skipped) });
      if (skipped <= MAX_BLIND_SKIP ? reading?.message : hashesItself(reading?.message, this.site))
        return reading;
    }
    return undefined;
  }

  /** `guess` is where a search took the function to start. It may have begun too early, or too late. */
  read(guess: Entry): Reading | undefined {
    const near = this.fromOrAfter(guess);
    if (hashesItself(near?.message, this.site)) return near;
    const later = near?.message ? near : this.pastData(near?.entry ?? guess);
    if (hashesItself(later?.message, this.site)) return later;
    this.stepsLeft = MAX_STEPS_IN_ALL;
    const far = this.fromOrAfter({
      ...guess,
      address: startBefore(this.image, guess.address, this.site - REACH),
    });
    return far?.message ? far : (later ?? near ?? far);
  }
}

export function readSelfTest(image: Image, guess: Entry, site: bigint, name: bigint): Reading | undefined {
  return new Reader(image, site, name).read(guess);
}

/** Whether the few instructions from `site` on form the address `name`. */
export function formsAddress(image: Image, site: bigint, name: bigint): boolean {
  const machine = moduleMachineAt(image, { address: site });
  const steps = machine ? walk(machine, { start: site, end: site + REACH }, MAX_FORMING_STEPS) : [];
  return steps.some(({ uses }) => uses.includes(name));
}
