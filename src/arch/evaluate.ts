import type { Image } from '../image/image.js';
import { machineAt, type Entry } from './cpus.js';
import type { Flow } from './flow.js';
import type { Machine } from './machine.js';

/** Works out what a small function returns by following its instructions. Nothing is run. */

/** Far above an unoptimised function with a stack protector that calls another such. */
const MAX_STEPS = 2000;
const MAX_PATH_LENGTH = 250;
const MAX_BRANCHES = 4;
const MAX_STUB_LENGTH = 12;
const MAX_FLIPPED_BYTES = 320;

/** Where the function under study returns to: an address that is in no image. */
const CALLER = 0xffff_fff0n;

export type Returned =
  /** `from` is the instruction that returned it. */
  | { readonly kind: 'address'; readonly address: bigint; readonly from: bigint }
  | { readonly kind: 'null' }
  /** The low 32 bits of an address that has more. */
  | { readonly kind: 'truncated'; readonly address: bigint }
  | { readonly kind: 'unknown' };

const UNKNOWN: Returned = { kind: 'unknown' };

type Outcome = { readonly value: bigint; readonly from: bigint } | 'fails' | 'unknown';

function agree(a: Outcome, b: Outcome): Outcome {
  if (a === 'fails' || b === 'fails') return a === 'fails' ? b : a;
  return a !== 'unknown' && b !== 'unknown' && a.value === b.value ? a : 'unknown';
}

/** The instructions that all the evaluations of one search may follow. Past them, each is `unknown`. */
export interface StepBudget {
  left: number;
}

class Evaluation {
  private stepsLeft: number;

  /** `onUse` hears of the bytes of each instruction and constant. */
  constructor(
    private readonly budget: StepBudget = { left: MAX_STEPS },
    private readonly onUse?: (address: bigint, size: number) => void,
  ) {
    this.stepsLeft = Math.min(MAX_STEPS, budget.left);
  }

  private step(machine: Machine): Flow {
    this.budget.left--;
    const { onUse } = this;
    if (!onUse) return machine.step();
    const { pc, isa, space } = machine;
    machine.observer = (address, _access, size) => onUse(address, size);
    const flow = machine.step();
    onUse((isa.hasThumb ? pc & ~1n : pc) - space.bias, Math.max(Number(machine.pc - pc), isa.alignment));
    return flow;
  }

  private from(machine: Machine, target: bigint | undefined, length: number, branches: number): Outcome {
    if (target === undefined) return 'unknown';
    const copy = machine.clone();
    copy.pc = target;
    return this.follow(copy, length, branches);
  }

  /** We keep no flags, so both sides of a branch are followed and must return the same. */
  follow(machine: Machine, length = 0, branches = 0): Outcome {
    for (let from = machine.pc; length < MAX_PATH_LENGTH && this.stepsLeft-- > 0; length++) {
      if (machine.pc === CALLER) {
        const value = machine.get(machine.isa.result);
        return value === undefined ? 'unknown' : { value, from };
      }
      from = machine.pc;
      const flow = this.step(machine);
      if (flow.kind === 'opaque' || machine.isApproximate) return 'unknown';
      if (flow.kind === 'trap') return branches > 0 ? 'fails' : 'unknown';
      if (flow.kind === 'jump') {
        if (flow.target === undefined) return 'unknown';
        machine.pc = flow.target;
      } else if (flow.kind === 'branch') {
        if (branches === MAX_BRANCHES) return 'unknown';
        const taken = this.from(machine, flow.target, length, branches + 1);
        return taken === 'unknown' ? taken : agree(taken, this.follow(machine, length, branches + 1));
      } else if (flow.kind === 'call' && flow.target !== machine.pc) {
        // The only test that a compiler adds to these functions guards a call to __stack_chk_fail.
        if (branches > 0) return 'fails';
        const outcome = this.from(machine, flow.target, length, branches);
        if (typeof outcome === 'object') return outcome;
        // A profiling hook or a stack probe: the result is known only if it does not depend on it.
        machine.returnFromUnknownCall();
      }
    }
    return 'unknown';
  }
}

function classify({ space }: Machine, value: bigint, returnedFrom: bigint): Returned {
  if (value === 0n) return { kind: 'null' };
  const address = space.addressOf(value);
  if (address !== undefined) return { kind: 'address', address, from: returnedFrom - space.bias };
  const restored = value >> 32n === 0n ? space.addressOf(((returnedFrom >> 32n) << 32n) | value) : undefined;
  return restored === undefined ? UNKNOWN : { kind: 'truncated', address: restored };
}

function evaluate(image: Image, entry: Entry, evaluation: Evaluation): Returned {
  const machine = machineAt(image, entry);
  if (!machine) return UNKNOWN;
  const { link, returnOffset = 0n } = machine.isa;
  if (link === 'stack') machine.push(CALLER);
  else machine.setPart(link, CALLER - returnOffset);
  const outcome = evaluation.follow(machine);
  return typeof outcome === 'object' ? classify(machine, outcome.value, outcome.from) : UNKNOWN;
}

/** What a function with no arguments returns. It is `unknown` unless every instruction on the way is understood. */
export function returnValueOf(image: Image, entry: Entry, budget?: StepBudget): Returned {
  return evaluate(image, entry, new Evaluation(budget));
}

/** Each change of one bit, in the bytes that a function uses, after which it would return another address. */
export function* returnValuesAfterBitFlips(
  image: Image,
  entry: Entry,
  budget: StepBudget,
): Generator<{ address: bigint; bit: number; returned: bigint }> {
  const used = new Set<bigint>();
  const noteUse = (address: bigint, size: number): void => {
    for (let at = 0; at < size && used.size < MAX_FLIPPED_BYTES; at++) used.add(address + BigInt(at));
  };
  const before = evaluate(image, entry, new Evaluation(budget, noteUse));
  const space = machineAt(image, entry)?.space;
  if (!space) return;
  for (const address of used) {
    for (let bit = 0; bit < 8 && budget.left > 0; bit++) {
      space.flipBit(address + space.bias, bit);
      const after = returnValueOf(image, entry, budget);
      space.flipBit(address + space.bias, bit);
      const isNew =
        after.kind === 'address' && !(before.kind === 'address' && before.address === after.address);
      if (isNew) yield { address, bit, returned: after.address };
    }
  }
}

/** The addresses that control passes through at the start of a call: any stubs, then the function proper. */
export function entryPath(image: Image, entry: Entry): bigint[] {
  const machine = machineAt(image, entry);
  const path: bigint[] = [];
  while (machine && path.push(machine.pc - machine.space.bias) < MAX_STUB_LENGTH) {
    const flow = machine.step();
    if (flow.kind === 'jump' && flow.target !== undefined) machine.pc = flow.target;
    else if (flow.kind !== 'next' && flow.kind !== 'padding' && flow.kind !== 'branch') break;
  }
  return path;
}

/** The function that a call comes to, past any stubs. `undefined` if it is in another image, or returns at once. */
export function calleeOf(image: Image, entry: Entry): Entry | undefined {
  const machine = machineAt(image, entry);
  if (!machine) return entry;
  const { isa, space } = machine;
  const stack = machine.get(isa.stackPointer);
  let { address } = entry;
  for (let length = 0; length < MAX_STUB_LENGTH && machine.get(isa.stackPointer) === stack; length++) {
    const flow = machine.step();
    if (flow.kind === 'jump') {
      const target = space.addressOf(flow.target);
      if (target === undefined) return undefined;
      machine.pc = target + space.bias;
      address = target;
    } else if (flow.kind !== 'next' && flow.kind !== 'padding') break;
  }
  return { ...entry, address };
}
