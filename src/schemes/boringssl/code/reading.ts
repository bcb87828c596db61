import { isaOf, machineAt, type Entry } from '../../../arch/cpus.js';
import type { Image } from '../../../image/image.js';
import { contains, segmentAt } from '../../../image/memory.js';
import type { Boundary } from '../boundary.js';
import { DIGEST_LENGTH, HASHES, type Hash } from '../constants.js';
import { argumentLists, passVariable } from './arguments.js';
import { readMessage, type Message } from './feeds.js';
import { inOrder, leadingTo, walk, type Step, type Walk } from './walk.js';

/** Follows the self-test from its entry to its comparison. Nothing is run. */

/** An unoptimised self-test has about 700 instructions, in 3 KiB. */
const MAX_STEPS = 3000;
const MAX_STEPS_IN_ALL = 20_000;
const MAX_DATA_LENGTH = 64;
const REACH = 0x3000n;

/** The call `check_test(expected, actual, length, name)`. */
export interface Comparison {
  readonly slot: bigint;
  /** By the length that is compared, if the call shows it. */
  readonly hash: Hash | undefined;
  readonly callee: bigint | undefined;
}

export interface Reading {
  /** The first instruction that leads to the comparison. */
  readonly entry: Entry;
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

function read(image: Image, entry: Entry, steps: Walk, name: bigint): Reading | undefined {
  const ordered = inOrder(steps);
  const firstUse = ordered.findIndex(({ uses }) => uses.includes(name));
  const naming = ordered[firstUse];
  if (!naming) return undefined;
  const comparing = ordered.slice(firstUse).filter((step) => comparisonAt(step, name));
  // A leaf is more likely to load one more address than to be the comparison.
  const goal = comparing.find(({ transfer }) => !transfer?.isLeaf) ?? comparing.at(-1);
  const message = readMessage(image, leadingTo(ordered, goal ?? naming), name);
  const comparison = goal && comparisonAt(goal, name);
  // Other code may use the test's name, but does not hash itself.
  const isCertain = comparison !== undefined || hashesItself(message, naming.site);
  return { entry, message: isCertain ? message : undefined, comparison };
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

  private from(entry: Entry): Reading | undefined {
    const machine = this.stepsLeft > 0 ? machineAt(this.image, entry) : undefined;
    if (!machine) return undefined;
    passVariable(machine);
    const steps = walk(machine, { start: this.site - REACH, end: this.site + REACH }, MAX_STEPS);
    this.stepsLeft -= steps.size;
    for (const { site, end } of steps.values()) this.ends.set(site, end);
    return read(this.image, entry, steps, this.name);
  }

  /** Each walk that does not get to the name is followed by one from the first instruction that it left out. */
  private fromOrAfter(first: Entry): Reading | undefined {
    this.ends.clear();
    for (let { address } = first; address <= this.site;) {
      const reading = this.from({ ...first, address });
      if (reading) return reading;
      const tried = address;
      for (let end; (end = this.ends.get(address)) !== undefined && end > address;) address = end;
      if (address === tried) break;
    }
    return undefined;
  }

  /** A walk that starts in data before the function runs into it with its arguments lost. */
  private pastData(first: Entry): Reading | undefined {
    const alignment = isaOf(this.image)?.alignment ?? MAX_DATA_LENGTH;
    for (let skipped = alignment; skipped <= MAX_DATA_LENGTH; skipped += alignment) {
      const reading = this.from({ ...first, address: first.address + BigInt(skipped) });
      if (reading?.message) return reading;
    }
    return undefined;
  }

  private earliest({ address, tables }: Entry): Entry {
    const [reach, lowest = 0n] = [this.site - REACH, segmentAt(this.image, this.site)?.start];
    const start = ((reach > lowest ? reach : lowest) + 3n) & ~3n;
    return { address: this.image.cpu === 'arm' ? start | (address & 1n) : start, tables };
  }

  /** `guess` is where a search took the function to start. It may have begun too early, or too late. */
  read(guess: Entry): Reading | undefined {
    const near = this.fromOrAfter(guess);
    if (hashesItself(near?.message, this.site)) return near;
    const later = near?.message ? near : this.pastData(near?.entry ?? guess);
    if (hashesItself(later?.message, this.site)) return later;
    const far = this.fromOrAfter(this.earliest(guess));
    return far?.message ? far : (later ?? near ?? far);
  }
}

export function readSelfTest(image: Image, guess: Entry, site: bigint, name: bigint): Reading | undefined {
  return new Reader(image, site, name).read(guess);
}
