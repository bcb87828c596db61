import type { Value } from './values.js';

/** Above any image that is moved, and not where one that is fixed is usually put. */
export const STACK_TOP = 0xffe0_0000n;
const STACK_REACH = 0x10_0000n;
/** Bounds the work of a clone. Compiled code keeps far fewer known values in one frame. */
const MAX_WORDS = 1024;

/** The known part of a stack, in aligned 32-bit words. */
export class Stack {
  constructor(
    private readonly littleEndian: boolean,
    private readonly words = new Map<number, bigint>(),
  ) {}

  static holds(address: bigint): boolean {
    return address > STACK_TOP - STACK_REACH && address < STACK_TOP + STACK_REACH;
  }

  clone(): Stack {
    return new Stack(this.littleEndian, new Map(this.words));
  }

  clear(): void {
    this.words.clear();
  }

  /** The low and the high half of 8 bytes. */
  private halvesOf(address: bigint): [bigint, bigint] {
    return this.littleEndian ? [address, address + 4n] : [address + 4n, address];
  }

  /** The word that `size` bytes lie in, and how far up they are in it. */
  private locate(address: bigint, size: number): [index: number, shift: bigint] {
    const offset = Number(address - STACK_TOP);
    const within = offset & 3;
    return [offset >> 2, BigInt(8 * (this.littleEndian ? within : 4 - size - within))];
  }

  load(address: bigint, size: number): Value {
    if (size === 8) {
      const [low, high] = this.halvesOf(address).map((half) => this.load(half, 4));
      return low === undefined || high === undefined ? undefined : (high << 32n) | low;
    }
    const [index, shift] = this.locate(address, size);
    const word = address % BigInt(size) === 0n ? this.words.get(index) : undefined;
    return word === undefined ? undefined : BigInt.asUintN(size * 8, word >> shift);
  }

  store(address: bigint, size: number, value: Value): void {
    if (size === 8) {
      const [low, high] = this.halvesOf(address);
      this.store(low, 4, value);
      return this.store(high, 4, value === undefined ? undefined : value >> 32n);
    }
    const [index, shift] = this.locate(address, size);
    const before = size === 4 ? 0n : this.words.get(index);
    const isAligned = address % BigInt(size) === 0n;
    if (!isAligned) this.words.delete(index + 1);
    if (!isAligned || value === undefined || before === undefined || this.words.size >= MAX_WORDS) {
      this.words.delete(index);
    } else {
      const mask = ((1n << BigInt(size * 8)) - 1n) << shift;
      this.words.set(index, (before & ~mask) | ((value << shift) & mask));
    }
  }
}
