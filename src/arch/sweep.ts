import type { AddressRange } from '../image/image.js';
import { tablesRegister, type Entry } from './cpus.js';
import type { Flow } from './flow.js';
import { Frame } from './frame.js';
import type { Machine } from './machine.js';
import type { Value } from './values.js';

/**
 * Reads code from start to end, splits it into functions and notes the addresses that each uses. It
 * tolerates what it does not understand, so it can miss a reference: its results are leads, not proofs.
 */

/** Farther than these, a branch leaves for cold code and a jump is a tail call. */
const MAX_BRANCH_REACH = 0x4000n;
const MAX_JUMP_REACH = 0x400n;
const MAX_LITERAL_REACH = 0x1000n;
/** Where no end is seen, a function is cut here, which bounds the memory for its facts. */
const MAX_FUNCTION_SIZE = 0x10000n;
const MAX_THUNK_LENGTH = 3;

export interface Reference {
  readonly site: bigint;
  readonly address: bigint;
  /** Whether the instruction only forms the address, or uses `size` bytes there. */
  readonly access: 'address' | 'read' | 'write';
  readonly size: number;
}

export interface Call {
  readonly site: bigint;
  /** On ARM, bit 0 is set for Thumb code. It may be a stub: see `entryPath`. */
  readonly target: bigint;
  /** For the `Entry` of the function that is called. */
  readonly tables: bigint | undefined;
}

/** In the order of the code. Neighbours may be merged into one where the first ends in a call. */
export interface FunctionFacts extends AddressRange {
  readonly entry: Entry;
  readonly references: readonly Reference[];
  readonly calls: readonly Call[];
  /** The sites of calls that lead out of the image, or that only running it would follow. */
  readonly otherCalls: readonly bigint[];
  /** It gives back stack that it never took, or branches to before its start: the sweep began too late. */
  readonly mayBeTail: boolean;
}

export class Sweep {
  private start = 0n;
  private site = 0n;
  private references: Reference[] = [];
  private calls: Call[] = [];
  private otherCalls: bigint[] = [];
  /** The registers at each branch to a place that lies ahead. */
  private readonly ahead = new Map<bigint, Value[]>();
  private reach = 0n;
  private atLastBranch: Value[] | undefined;
  private readonly literals = new Map<bigint, number>();
  private readonly thunks = new Map<bigint, boolean>();
  /** Nothing but padding has come since a jump or a call, so a function may start here. */
  private mayBeEntry = true;
  private frame = new Frame(0n);
  private readonly bias: bigint;
  private readonly globalPointer: Value;

  constructor(private readonly machine: Machine) {
    this.bias = machine.space.bias;
    this.globalPointer =
      machine.isa.globalPointer === undefined ? undefined : machine.get(machine.isa.globalPointer);
    machine.observer = (address, access, size) => {
      this.references.push({ site: this.site, address, access, size });
      const isLiteral = access === 'read' && address > this.site && address - this.site < MAX_LITERAL_REACH;
      if (isLiteral && machine.isa.hasThumb) this.literals.set(address + this.bias, size);
    };
  }

  /** The address of the next instruction, without the Thumb bit. */
  private get position(): bigint {
    const { pc, isa } = this.machine;
    return (isa.hasThumb ? pc & ~1n : pc) - this.bias;
  }

  private get tables(): bigint | undefined {
    const register = tablesRegister(this.machine.isa);
    const value = register === undefined ? undefined : this.machine.get(register);
    return value === undefined ? undefined : value - this.bias;
  }

  private noteBranch(target: Value, maxReach: bigint): boolean {
    const { pc, registers } = this.machine;
    if (target === undefined || target < pc || target - pc > maxReach) return false;
    this.atLastBranch = [...registers];
    if (!this.ahead.has(target)) this.ahead.set(target, this.atLastBranch);
    if (target > this.reach) this.reach = target;
    return true;
  }

  private noteCall(target: Value): void {
    const address = this.machine.space.addressOf(target);
    if (address !== undefined) this.calls.push({ site: this.site, target: address, tables: this.tables });
  }

  /** Carries out a call to a function that does no more than read its return address. */
  private runThunk(target: Value): boolean {
    const { machine } = this;
    if (!machine.isa.usesPcThunks || target === undefined || this.thunks.get(target) === false) return false;
    const copy = machine.clone();
    copy.pc = target;
    let flow = copy.step();
    for (let length = 1; flow.kind === 'next' && length < MAX_THUNK_LENGTH; length++) flow = copy.step();
    const returns = flow.kind === 'jump' && flow.target === machine.pc;
    const isThunk = returns && copy.registers.some((value, index) => this.isNewAddress(value, index));
    this.thunks.set(target, isThunk);
    if (isThunk) machine.registers = copy.registers;
    return isThunk;
  }

  /**
   * gcc keeps half an address in any register that it knows the callee to spare (`-fipa-ra`), and reads no other
   * after a call but those of the result. x86 forms an address in one step.
   */
  private returnFromCall(): void {
    const { machine } = this;
    const { link, result } = machine.isa;
    if (link === 'stack') return machine.returnFromUnknownCall();
    for (const register of [link, result, result + 1]) machine.registers[register] = undefined;
  }

  private isNewAddress(value: Value, register: number): boolean {
    const { registers, isa } = this.machine;
    return value !== undefined && register !== isa.stackPointer && value !== registers[register];
  }

  /** Takes over what was known at a branch to this place, where the path above knows less. */
  private join(isFallenInto: boolean): void {
    const { machine } = this;
    const forwarded = this.ahead.get(machine.pc);
    if (!forwarded) return;
    this.ahead.delete(machine.pc);
    machine.registers = isFallenInto
      ? machine.registers.map((value, index) => value ?? forwarded[index])
      : [...forwarded];
  }

  /** Returns whether control can reach the next instruction. */
  private apply(flow: Flow): boolean {
    const { machine } = this;
    if (flow.kind === 'branch') this.noteBranch(flow.target, MAX_BRANCH_REACH);
    if (flow.kind === 'jump' && !this.noteBranch(flow.target, MAX_JUMP_REACH)) {
      const isWithin =
        flow.target !== undefined && flow.target - this.bias >= this.start && flow.target < machine.pc;
      if (!isWithin) this.noteCall(flow.target);
    }
    if (flow.kind === 'call' && flow.target !== machine.pc) {
      this.noteCall(flow.target);
      if (machine.space.addressOf(flow.target) === undefined) this.otherCalls.push(this.site);
      if (!this.runThunk(flow.target)) this.returnFromCall();
      this.mayBeEntry = true;
    }
    return flow.kind !== 'jump' && flow.kind !== 'trap';
  }

  private skipLiterals(): void {
    const { machine, literals } = this;
    for (let size; literals.size > 0 && (size = literals.get(machine.pc & ~1n));) {
      literals.delete(machine.pc & ~1n);
      machine.advance(Math.max(size, 4));
    }
  }

  /** Takes one instruction, and returns whether the next belongs with it. Padding belongs to no function. */
  private advance(): boolean {
    const { machine } = this;
    const { entryAddress, stackPointer, alignment } = machine.isa;
    const { pc } = machine;
    this.site = this.position;
    if (this.mayBeEntry && entryAddress !== undefined) machine.registers[entryAddress] = pc;
    if (machine.registers[stackPointer] === undefined) machine.resetStack();
    const flow = machine.step();
    if (machine.pc === pc) machine.advance(alignment);
    if (flow.kind !== 'padding') this.mayBeEntry = false;
    else if (this.site === this.start) return false;
    this.frame.note(machine, flow, this.start + this.bias);
    const continues = this.apply(flow);
    this.skipLiterals();
    const fallsThrough = continues && !this.frame.endsWith(machine, flow, this.reach);
    if (!fallsThrough) {
      this.mayBeEntry = true;
      // An epilogue has restored the registers. What follows is reached with those of the body.
      if (this.atLastBranch) machine.registers = [...this.atLastBranch];
    }
    if (this.ahead.size > 0) this.join(!this.mayBeEntry);
    return fallsThrough;
  }

  private beginFunction(): void {
    const { machine } = this;
    const { globalPointer } = machine.isa;
    machine.registers = machine.registers.map((value, index) =>
      index === globalPointer ? (this.globalPointer ?? value) : undefined,
    );
    machine.resetStack();
    this.frame = new Frame(machine.get(machine.isa.stackPointer) ?? 0n);
    machine.conditionalCount = 0;
    this.start = this.position;
    this.references = [];
    this.calls = [];
    this.otherCalls = [];
    this.ahead.clear();
    this.reach = 0n;
    this.atLastBranch = undefined;
    if (this.literals.size > Number(MAX_LITERAL_REACH)) this.literals.clear();
  }

  /** The functions from the machine's `pc` up to `end`. */
  *functions(end: bigint): Generator<FunctionFacts> {
    while (this.position < end) {
      this.beginFunction();
      const entry = { address: this.machine.pc - this.bias, tables: this.tables };
      const limit = this.start + MAX_FUNCTION_SIZE < end ? this.start + MAX_FUNCTION_SIZE : end;
      while ((this.advance() || this.machine.pc <= this.reach) && this.position < limit);
      if (this.site !== this.start || this.references.length + this.calls.length > 0) {
        yield {
          entry,
          start: this.start,
          end: this.position,
          references: this.references,
          calls: this.calls,
          otherCalls: this.otherCalls,
          mayBeTail: this.frame.mayBeTail,
        };
      }
    }
  }
}
