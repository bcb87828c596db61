import { Conditions } from './conditions.js';
import { argumentsOf, conventionsOf, skipCall, type Convention } from './conventions.js';
import type { Machine } from './machine.js';
import type { Value } from './values.js';

/**
 * Follows the paths through one function, and tells what each passes to the functions that it calls.
 * No flags are kept, so a path need not be feasible; but each value on it follows from the code.
 */

/** Many times what an unoptimised self-test takes. */
const MAX_STEPS = 40_000;
const MAX_PATH_EVENTS = 2048;
/** Each path repeats the events before its fork, so a loop that calls and branches makes millions in few steps. */
const MAX_EVENTS = 50_000;
/** A call stub, a thunk that reads the program counter, or a run that the compiler outlined. */
const MAX_HELPER_LENGTH = 16;

export interface Argument {
  readonly value: Value;
  /** The link-time address, if the value points into the image. */
  readonly address: bigint | undefined;
}

export interface PathCall {
  readonly kind: 'call';
  /** The link-time address that it returns to. */
  readonly site: bigint;
  /** The link-time address that is called, which may be a stub. */
  readonly target: bigint | undefined;
  /** Where any stubs lead. All those that the loader writes, as on SPARC, seem to lead to one place. */
  readonly callee: bigint | undefined;
  /** The first three arguments, for each of `conventionsOf` the image. */
  readonly readings: readonly (readonly Argument[])[];
}

export interface PathUse {
  readonly kind: 'address' | 'read' | 'write';
  readonly address: bigint;
}

export type PathEvent = PathCall | PathUse;

/** Paths that meet are followed on as one, unless this gave different texts for their calls. */
export type Milestone = (call: PathCall) => string;

interface Walker {
  machine: Machine;
  readonly events: PathEvent[];
  readonly conditions: Conditions;
  history: string;
}

function observed(machine: Machine, events: PathEvent[]): Machine {
  machine.observer = (address, kind) => events.push({ kind, address });
  return machine;
}

function describeCall(
  machine: Machine,
  target: Value,
  callee: Value,
  conventions: readonly Convention[],
): PathCall {
  const describe = (value: Value): Argument => ({ value, address: machine.space.addressOf(value) });
  const readings = conventions.map((convention) => argumentsOf(machine, convention).map(describe));
  return {
    kind: 'call',
    site: machine.pc - machine.space.bias,
    target: machine.space.addressOf(target),
    callee: machine.space.addressOf(callee),
    readings,
  };
}

class Exploration {
  private stepsLeft = MAX_STEPS;
  private eventsLeft = MAX_EVENTS;
  private readonly seen = new Set<string>();
  private readonly waiting: Walker[] = [];

  constructor(
    private readonly conventions: readonly Convention[],
    private readonly milestone: Milestone,
  ) {}

  /** Runs the start of the function called, as far as it is a helper that returns or jumps on. */
  private enterHelper(walker: Walker, target: bigint, returnTo: bigint): Value | 'returned' {
    const { stackPointer } = walker.machine.isa;
    const stack = walker.machine.get(stackPointer);
    const events: PathEvent[] = [];
    const copy = observed(walker.machine.clone(), events);
    let callee = (copy.pc = target);
    for (let length = 0; length < MAX_HELPER_LENGTH; length++, this.stepsLeft--) {
      const flow = copy.step();
      if (flow.kind === 'next' || flow.kind === 'padding') continue;
      if (flow.kind !== 'jump' || flow.target === undefined) break;
      const hasReturned = flow.target === returnTo;
      if (!hasReturned && copy.get(stackPointer) !== stack) break;
      callee = copy.pc = flow.target;
      walker.events.push(...events.splice(0));
      walker.machine = observed(copy.clone(), walker.events);
      if (hasReturned) return 'returned';
    }
    return callee;
  }

  private call(walker: Walker, target: Value): void {
    const returnTo = walker.machine.pc;
    const callee = target === undefined ? undefined : this.enterHelper(walker, target, returnTo);
    if (callee === 'returned') return;
    walker.machine.pc = returnTo;
    const call = describeCall(walker.machine, target, callee, this.conventions);
    walker.events.push(call);
    walker.history += this.milestone(call);
    skipCall(walker.machine, callee);
  }

  private isNew(pc: bigint, { history, conditions }: Walker): boolean {
    const { size } = this.seen;
    return this.seen.add(`${pc} ${conditions} ${history}`).size > size;
  }

  private fork(walker: Walker, target: bigint, conditions = walker.conditions.clone()): void {
    const events = [...walker.events];
    const machine = observed(walker.machine.clone(), events);
    machine.pc = target;
    this.waiting.push({ machine, events, conditions, history: walker.history });
  }

  private walk(walker: Walker): void {
    while (this.stepsLeft-- > 0 && walker.events.length < MAX_PATH_EVENTS) {
      const { machine } = walker;
      if (!this.isNew(machine.pc, walker)) return;
      const otherwise = walker.conditions.split(machine);
      if (otherwise) this.fork(walker, machine.pc, otherwise);
      const flow = walker.conditions.step(machine);
      if (flow.kind === 'trap') return;
      if (flow.kind === 'jump') {
        if (flow.target === undefined) return;
        machine.pc = flow.target;
      } else if (flow.kind === 'branch') {
        if (flow.target !== undefined) this.fork(walker, flow.target);
      } else if (flow.kind === 'call' && flow.target !== machine.pc) {
        this.call(walker, flow.target);
      }
    }
  }

  *paths(machine: Machine): Generator<readonly PathEvent[]> {
    const events: PathEvent[] = [];
    this.waiting.push({
      machine: observed(machine, events),
      events,
      conditions: new Conditions(),
      history: '',
    });
    for (let walker; this.stepsLeft > 0 && this.eventsLeft > 0 && (walker = this.waiting.pop());) {
      this.walk(walker);
      this.eventsLeft -= walker.events.length;
      yield walker.events;
    }
  }
}

/** The events of each path from the machine's `pc`, up to its end or to where it joins an earlier one. */
export function followPaths(
  machine: Machine,
  milestone: Milestone = () => '',
): Iterable<readonly PathEvent[]> {
  const conventions = conventionsOf(machine.space.image).map((places) => places.slice(0, 3));
  return new Exploration(conventions, milestone).paths(machine);
}
