import type { Flow } from './flow.js';
import type { Machine } from './machine.js';

/** The instructions of a block that only calls `__stack_chk_fail` or `abort`. */
const MAX_FATAL_BLOCK_LENGTH = 3;
/** A function makes its frame within this many instructions. */
const MAX_PROLOGUE_LENGTH = 6;
const MAX_FUNCTION_REACH = 0x4000n;

/** Whether padding or a prologue comes next. In 32-bit x86 code, arguments look like a prologue. */
function isBeforeFunction(machine: Machine): boolean {
  const copy = machine.clone();
  const { stackPointer, usesPcThunks, globalPointer } = copy.isa;
  copy.resetStack();
  const top = copy.get(stackPointer) ?? 0n;
  for (let length = 0; length < MAX_PROLOGUE_LENGTH; length++) {
    const { kind } = copy.step();
    // With a TOC, a NOP follows most calls.
    if (kind === 'padding' && length === 0 && globalPointer === undefined) return true;
    if (usesPcThunks || (kind !== 'next' && kind !== 'opaque' && kind !== 'padding')) return false;
    if ((copy.get(stackPointer) ?? top) < top) return true;
  }
  return false;
}

/** Watches the stack and the jumps of one function of a sweep, for signs of where it really starts and ends. */
export class Frame {
  mayBeTail = false;
  private isMade = false;
  /** It was sized at run time, so what is given back says nothing. */
  private isLost = false;
  /** Instructions since the last jump or return. */
  private blockLength = Infinity;

  constructor(private readonly top: bigint) {}

  /** Call it after each instruction. `start` is the function's, as the machine sees it. */
  note(machine: Machine, flow: Flow, start: bigint): void {
    const stack = machine.get(machine.isa.stackPointer);
    if (stack === undefined) this.isLost = true;
    else if (stack < this.top) this.isMade = true;
    if (flow.kind !== 'jump' && flow.kind !== 'branch') {
      if (flow.kind !== 'padding') this.blockLength++;
      return;
    }
    const { target } = flow;
    this.blockLength = flow.kind === 'jump' || target === undefined ? 0 : this.blockLength + 1;
    const givesBack = this.isLost ? !this.isMade : (stack ?? 0n) > this.top + BigInt(machine.wordSize);
    const isTailCall = flow.kind === 'jump' && this.isMade && stack === this.top && !machine.isa.usesPcThunks;
    const goesBack = target !== undefined && target < start && start - target < MAX_FUNCTION_REACH;
    this.mayBeTail ||= givesBack || (goesBack && !isTailCall);
  }

  /** A function's last block is often a lone call that does not return. No branch goes further than `reach`. */
  endsWith(machine: Machine, flow: Flow, reach: bigint): boolean {
    const isLast = flow.kind === 'call' && this.blockLength <= MAX_FATAL_BLOCK_LENGTH && machine.pc > reach;
    return isLast && flow.target !== machine.pc && isBeforeFunction(machine);
  }
}
