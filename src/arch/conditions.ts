import { jump, NEXT, type Flow } from './flow.js';
import type { Machine } from './machine.js';
import { bits } from './values.js';

/**
 * ARM and Thumb make single instructions conditional where other CPUs branch round them. A machine forgets
 * what such an instruction writes. A path instead supposes that the condition holds or fails, for as long
 * as conditional instructions follow each other.
 */

const ALWAYS = 14;

/** The condition of a Thumb branch that has its own. */
function branchCondition(first: number, second: number): number {
  if (bits(first, 15, 12) === 0xd) return bits(first, 11, 8);
  const isWideBranch = bits(first, 15, 11) === 0x1e && (second & 0xd000) === 0x8000;
  return isWideBranch ? bits(first, 9, 6) : ALWAYS;
}

export class Conditions {
  /** ITSTATE: the next instruction's condition, and a mask for those after it. */
  private block = 0;
  /** A condition that is supposed to hold. Its opposite differs in bit 0. */
  private holding = ALWAYS;

  /** Two paths at one address are the same only if this is. */
  toString(): string {
    return `${this.block} ${this.holding}`;
  }

  clone(): Conditions {
    return Object.assign(new Conditions(), this);
  }

  private conditionAt(machine: Machine): number {
    if (!machine.isa.hasThumb || !machine.seek()) return ALWAYS;
    if (!(machine.pc & 1n)) return bits(machine.code(0, 4), 31, 28);
    return this.block ? this.block >> 4 : branchCondition(machine.code(0, 2), machine.code(2, 2));
  }

  /** If the next instruction's condition is open, supposes that it holds, and returns the other case. */
  split(machine: Machine): Conditions | undefined {
    const condition = this.conditionAt(machine);
    if (condition >= ALWAYS || condition >> 1 === this.holding >> 1) return undefined;
    this.holding = condition;
    return Object.assign(this.clone(), { holding: condition ^ 1 });
  }

  /** Carries out or passes over one instruction, after `split`. */
  step(machine: Machine): Flow {
    if (!machine.isa.hasThumb) return machine.step();
    const condition = this.conditionAt(machine);
    const isThumb = (machine.pc & 1n) === 1n;
    const first = machine.code(0, 2);
    if (isThumb && bits(first, 15, 8) === 0xbf && bits(first, 3, 0) !== 0) {
      this.block = bits(first, 7, 0);
      machine.advance(2);
      return NEXT;
    }
    this.block = this.block & 7 ? (this.block & 0xe0) | ((this.block << 1) & 0x1f) : 0;
    if (condition >= ALWAYS) {
      this.holding = ALWAYS;
      return machine.step();
    }
    if (condition !== this.holding) {
      machine.advance(isThumb && bits(first, 15, 11) <= 28 ? 2 : 4);
      return NEXT;
    }
    machine.certainAt = [machine.pc];
    const flow = machine.step();
    return flow.kind === 'branch' ? jump(flow.target) : flow;
  }
}
