import type { Flow } from '../../../arch/flow.js';
import type { Machine } from '../../../arch/machine.js';
import type { Value } from '../../../arch/values.js';
import type { AddressRange } from '../../../image/image.js';
import { contains } from '../../../image/memory.js';
import { followSse } from './sse.js';

/**
 * Follows every path through one function. Each instruction is taken once, with the values of the first
 * path that reaches it. That suits the self-test, whose markers are the same on all paths.
 */

/** A call stub, a thunk that reads the program counter, or one of the static module's address loaders. */
const MAX_LEAF_LENGTH = 24;

/** A call or a jump, either of which may hand arguments on. */
export interface Transfer {
  /** As it is at the first instruction of the target. */
  readonly machine: Machine;
  readonly target: Value;
  /** It called a few instructions with no branch, which were followed to their return. */
  readonly isLeaf: boolean;
}

export interface Step {
  /** The link-time address, with the Thumb bit. */
  readonly site: bigint;
  readonly end: bigint;
  readonly next: bigint[];
  /** The addresses that it forms or reads at. */
  readonly uses: bigint[];
  readonly reads: bigint[];
  transfer?: Transfer;
}

type Uses = Pick<Step, 'uses' | 'reads'>;

function observe(machine: Machine, { uses, reads }: Uses): Machine {
  machine.observer = (address, access) => {
    if (access !== 'write') uses.push(address);
    if (access === 'read') reads.push(address);
  };
  return machine;
}

/** The machine after a call to `target`, if that returns to the machine's `pc` with no branch or call. */
export function runLeaf(machine: Machine, target: Value, caller?: Uses): Machine | undefined {
  if (target === undefined) return undefined;
  const used: Uses = { uses: [], reads: [] };
  const copy = observe(machine.clone(), used);
  copy.pc = target;
  for (let length = 0; length < MAX_LEAF_LENGTH; length++) {
    const flow = copy.step();
    if (flow.kind === 'next' || flow.kind === 'padding') continue;
    if (flow.kind !== 'jump' || flow.target === undefined) return undefined;
    copy.pc = flow.target;
    if (flow.target !== machine.pc) continue;
    caller?.uses.push(...used.uses);
    caller?.reads.push(...used.reads);
    return copy;
  }
  return undefined;
}

/** Compiled code reads a register after a call only if it kept its value, and GCC knows of more that do. */
function skipCall(machine: Machine): void {
  const { link, result } = machine.isa;
  if (link === 'stack') machine.pop();
  else machine.setPart(link, undefined);
  machine.setPart(result, undefined);
}

class Walker {
  readonly steps = new Map<bigint, Step>();
  /** The machines at the targets of branches that have yet to be followed. */
  private readonly waiting = new Map<bigint, Machine>();

  constructor(
    private readonly bias: bigint,
    private readonly within: AddressRange,
  ) {}

  private branch(step: Step, machine: Machine, target: Value): void {
    if (target === undefined || !contains(this.within, target - this.bias)) return;
    const site = target - this.bias;
    step.next.push(site);
    if (this.steps.has(site) || this.waiting.has(site)) return;
    const copy = machine.clone();
    copy.pc = target;
    this.waiting.set(site, copy);
  }

  /** The machine at the next instruction, if control gets there. */
  private apply(step: Step, machine: Machine, flow: Flow): Machine | undefined {
    if (flow.kind === 'trap') return undefined;
    if (flow.kind === 'branch') this.branch(step, machine, flow.target);
    if (flow.kind === 'jump') {
      step.transfer = { machine, target: flow.target, isLeaf: false };
      this.branch(step, machine, flow.target);
      return undefined;
    }
    if (flow.kind !== 'call' || flow.target === machine.pc) return machine;
    const returned = runLeaf(machine, flow.target, step);
    step.transfer = { machine: machine.clone(), target: flow.target, isLeaf: returned !== undefined };
    if (!returned) skipCall(machine);
    return returned ?? machine;
  }

  /** Runs straight on, up to a place that a branch leads to: the call before it may not return. */
  private run(first: Machine, limit: number): void {
    for (let machine: Machine | undefined = first; machine && this.steps.size < limit;) {
      const site = machine.pc - this.bias;
      if (this.steps.has(site) || this.waiting.has(site) || !contains(this.within, site)) return;
      if (machine.get(machine.isa.stackPointer) === undefined) machine.resetStack();
      const used: Uses = { uses: [], reads: [] };
      const flow = observe(machine, used).step();
      if (flow.kind === 'opaque' && machine.space.image.cpu === 'x86_64')
        followSse(machine, site + this.bias);
      machine.observer = undefined;
      const step: Step = { site, end: machine.pc - this.bias, next: [], uses: used.uses, reads: used.reads };
      this.steps.set(site, step);
      machine = this.apply(step, machine, flow);
      if (machine) step.next.push(step.end);
    }
  }

  runAll(first: Machine, limit: number): void {
    this.run(first, limit);
    while (this.waiting.size > 0 && this.steps.size < limit) {
      const [site, machine] = [...this.waiting].reduce((a, b) => (a[0] < b[0] ? a : b));
      this.waiting.delete(site);
      this.run(machine, limit);
    }
  }
}

/** Walks from the machine's `pc`, through at most `limit` instructions that lie `within` a range. */
export function walk(machine: Machine, within: AddressRange, limit: number): Step[] {
  const walker = new Walker(machine.space.bias, within);
  walker.runAll(machine, limit);
  return [...walker.steps.values()];
}

/** A walk's steps in an order in which they can run: each before those that it leads to, but for loops. */
export function inOrder(steps: readonly Step[]): Step[] {
  const bySite = new Map(steps.map((step) => [step.site, step]));
  const finished: Step[] = [];
  const [entry] = steps;
  const seen = new Set([entry]);
  for (const path = entry ? [entry] : []; path.length > 0;) {
    const step = path.pop() as Step;
    const child = step.next.map((site) => bySite.get(site)).find((each) => each && !seen.has(each));
    if (child) {
      seen.add(child);
      path.push(step, child);
    } else {
      finished.push(step);
    }
  }
  return finished.reverse();
}

/** Those of the `ordered` steps that lead to `goal`, and `goal` itself. */
export function leadingTo(ordered: readonly Step[], goal: Step): Step[] {
  const sites = new Set([goal.site]);
  const earlier = ordered.slice(0, ordered.indexOf(goal)).reverse();
  const leading = earlier.filter(({ site, next }) => next.some((to) => sites.has(to)) && sites.add(site));
  return [...leading.reverse(), goal];
}
