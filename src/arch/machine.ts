import type { AddressSpace, Page } from './address-space.js';
import { OPAQUE, TRAP, type Flow } from './flow.js';
import type { Isa } from './isa.js';
import { Stack, STACK_TOP } from './stack.js';
import { plus, unsigned, type Value } from './values.js';

/** Hears of each address in the image that an instruction forms, or reads or writes `size` bytes at. */
export type Observer = (address: bigint, access: 'address' | 'read' | 'write', size: number) => void;

/** An instruction set that a machine can run. */
export interface Decoder extends Isa {
  /** Carries out the instruction at `machine.pc`. */
  step(machine: Machine): Flow;
}

/** The state of a CPU, as far as it follows from the code alone. */
export class Machine {
  pc = 0n;
  registers: Value[];
  /** Set while an instruction may or may not take effect. What it writes becomes unknown. */
  conditional = false;
  /** Instructions left in a Thumb IT block. */
  conditionalCount = 0;
  /** Conditional ARM instructions that are known to take effect on this path. */
  certainAt: readonly bigint[] = [];
  /** Set once a delay slot has held an instruction whose effects are known only roughly. */
  isApproximate = false;
  observer: Observer | undefined;
  private stack: Stack;
  private page: Page | undefined;
  private offset = 0;

  constructor(
    readonly isa: Decoder,
    readonly space: AddressSpace,
  ) {
    this.registers = new Array<Value>(isa.registerCount).fill(undefined);
    this.stack = new Stack(space.image.layout.littleEndian);
    this.resetStack();
  }

  get wordSize(): number {
    return this.space.image.layout.wordSize;
  }

  clone(): Machine {
    const copy = new Machine(this.isa, this.space);
    copy.pc = this.pc;
    copy.registers = [...this.registers];
    copy.conditionalCount = this.conditionalCount;
    copy.stack = this.stack.clone();
    return copy;
  }

  resetStack(): void {
    this.stack.clear();
    this.registers[this.isa.stackPointer] = STACK_TOP - BigInt(this.isa.stackBias?.(this.wordSize) ?? 0);
  }

  /** Carries out one instruction. */
  step(): Flow {
    this.conditional = false;
    return this.seek() ? this.isa.step(this) : TRAP;
  }

  /** Points `code` at the instruction at `pc`. False if nothing is mapped there. */
  seek(): boolean {
    const at = this.isa.hasThumb ? this.pc & ~1n : this.pc;
    if (!this.page || at < this.page.start || at >= this.page.end) this.page = this.space.pageAt(at);
    this.offset = this.page ? Number(at - this.page.start) : 0;
    return this.page !== undefined;
  }

  /** The `size` bytes that lie `at` bytes into the current instruction. */
  code(at: number, size: 1 | 2 | 4, littleEndian = true): number {
    const view = this.page?.view;
    if (!view) return 0;
    if (size === 1) return view.getUint8(this.offset + at);
    return size === 2
      ? view.getUint16(this.offset + at, littleEndian)
      : view.getUint32(this.offset + at, littleEndian);
  }

  /** Moves past the current instruction, and returns its address. */
  advance(length: number): bigint {
    const address = this.pc;
    this.pc += BigInt(length);
    return address;
  }

  get(register: number): Value {
    return register === this.isa.zero ? 0n : this.registers[register];
  }

  set(register: number, value: Value): void {
    const word = unsigned(value, this.space.width);
    this.mention(word);
    this.setPart(register, word);
  }

  /** Sets a value that is only a step towards an address, such as its page or its top half. */
  setPart(register: number, value: Value): void {
    const word = this.conditional ? undefined : unsigned(value, this.space.width);
    // Code restores the global pointer from a place that only a call stub has written.
    if (word !== undefined || register !== this.isa.globalPointer) this.registers[register] = word;
  }

  /** Tells the observer of a value that an instruction uses, if it is an address. */
  mention(value: Value): void {
    this.report(value, 'address', 0);
  }

  private report(value: Value, access: 'address' | 'read' | 'write', size: number): void {
    const address = this.observer && this.space.addressOf(value);
    if (address !== undefined) this.observer?.(address, access, size);
  }

  load(address: Value, size: number): Value {
    const at = unsigned(address, this.space.width);
    if (at === undefined) return undefined;
    if (Stack.holds(at)) return this.stack.load(at, size);
    this.report(at, 'read', size);
    return this.space.read(at, size);
  }

  /** Only the stack is kept track of. */
  store(address: Value, size: number, value: Value): void {
    const at = unsigned(address, this.space.width);
    if (at === undefined) return;
    if (Stack.holds(at)) this.stack.store(at, size, this.conditional ? undefined : value);
    else this.report(at, 'write', size);
  }

  push(value: Value): void {
    const top = plus(this.get(this.isa.stackPointer), -this.wordSize);
    this.setPart(this.isa.stackPointer, top);
    this.store(top, this.wordSize, value);
  }

  pop(): Value {
    const top = this.get(this.isa.stackPointer);
    this.setPart(this.isa.stackPointer, plus(top, this.wordSize));
    return this.load(top, this.wordSize);
  }

  /** Goes on as if the call just made had returned, having kept to the calling convention. */
  returnFromUnknownCall(): void {
    const { link, preserved, stackPointer, globalPointer } = this.isa;
    if (link === 'stack') this.pop();
    const before = this.registers;
    this.registers = new Array<Value>(before.length).fill(undefined);
    for (const register of preserved) this.registers[register] = before[register];
    this.registers[stackPointer] = before[stackPointer];
    if (globalPointer !== undefined) this.registers[globalPointer] = before[globalPointer];
  }
}

/** Stands for an instruction whose only effect is on one register. */
export function clobber(machine: Machine, register: number): Flow {
  machine.set(register, undefined);
  return OPAQUE;
}
