/** The addresses that a search wants, by their low 32 bits, so that a scanner needs no `bigint`. */
export class Targets {
  /** Indexed by the low 16 bits. A hot loop tests it before it calls `has`. */
  readonly sieve = new Uint8Array(0x10000);
  readonly sorted: Uint32Array;
  private readonly all: ReadonlySet<number>;

  constructor(addresses: Iterable<bigint>) {
    this.all = new Set(Array.from(addresses, low32));
    this.sorted = Uint32Array.from(this.all).sort();
    for (const value of this.all) this.sieve[value & 0xffff] = 1;
  }

  has(value: number): boolean {
    return this.sieve[value & 0xffff] === 1 && this.all.has(value | 0);
  }

  private countBelow(value: number): number {
    let low = 0;
    for (let high = this.sorted.length; low < high;) {
      const middle = (low + high) >>> 1;
      if ((this.sorted[middle] ?? 0) < value) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** Whether a target lies in the `length` bytes from `start`. */
  hasWithin(start: number, length: number): boolean {
    const next = this.sorted[this.countBelow(start >>> 0)] ?? this.sorted[0];
    return next !== undefined && (next - start) >>> 0 < length;
  }

  /** The targets in the `length` bytes from `start`, as distances from it. */
  within(start: number, length: number): number[] {
    const { sorted } = this;
    const first = this.countBelow(start >>> 0);
    const distances: number[] = [];
    for (let count = 0; count < sorted.length; count++) {
      const distance = ((sorted[(first + count) % sorted.length] ?? 0) - start) >>> 0;
      if (distance >= length) break;
      distances.push(distance);
    }
    return distances;
  }
}

export function low32(address: bigint): number {
  return Number(BigInt.asIntN(32, address));
}

/** GCC forms one address for all the statics of a source file, its section anchor, and adds up to this. */
export const ANCHOR_REACH = 4096;

/** A run of code to scan. */
export interface Block {
  readonly code: DataView;
  /** The low 32 bits of its address, which is aligned to 4. */
  readonly address: number;
  readonly littleEndian: boolean;
  /** The low 32 bits of the TOC or global pointer. */
  readonly globalPointer: number | undefined;
  isWritable(address: number): boolean;
}

/** Offsets in a block. On ARM, bit 0 is set for Thumb code. */
export interface Hits {
  /** The instruction's own fields lead to a target. */
  readonly exact: number[];
  /** It forms an address from which later code could get to one. */
  readonly near: number[];
}

/** Finds instructions by their bits alone. It may report too much, but must miss nothing that compilers write. */
export type Scanner = (block: Block, targets: Targets) => Hits;
