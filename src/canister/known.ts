/**
 * What a field tells of an address. A whole field gives it, the upper part of a pair gives an interval,
 * and the lower part a remainder: in each case it is `from` plus less than `span`, modulo `modulus`.
 */
export interface Known {
  readonly from: bigint;
  readonly span: bigint;
  /** `undefined` for the size of the address space. */
  readonly modulus?: bigint | undefined;
}

/** How many of the commonest upper and lower parts are tried together. */
const PARTS_TRIED = 2;

export function exactly(from: bigint): Known {
  return { from, span: 1n };
}

export function shifted(known: Known, by: bigint): Known {
  return { ...known, from: known.from + by };
}

export function isExact({ span, modulus }: Known): boolean {
  return span === 1n && modulus === undefined;
}

export function remainder(value: bigint, modulus: bigint): bigint {
  return ((value % modulus) + modulus) % modulus;
}

/** The values in order of how often they occur. */
export function commonestFirst<T>(values: Iterable<T>): T[] {
  const counts = new Map<T, number>();
  for (const value of values) counts.set(value, (counts.get(value) ?? 0) + 1);
  return [...counts].sort((a, b) => b[1] - a[1]).map(([value]) => value);
}

/** Address arithmetic for one word size. */
export class Addresses {
  private readonly bits: number;

  constructor(wordSize: number) {
    this.bits = 8 * wordSize;
  }

  wrap(value: bigint): bigint {
    return BigInt.asUintN(this.bits, value);
  }

  admits({ from, span, modulus }: Known, address: bigint): boolean {
    return (modulus === undefined ? this.wrap(address - from) : remainder(address - from, modulus)) < span;
  }

  /** The addresses that the fields spell out, alone or in pairs, with the best supported first. */
  candidates(knowns: readonly Known[], most: number): bigint[] {
    const whole = commonestFirst(knowns.filter(isExact).map(({ from }) => this.wrap(from))).slice(0, most);
    const uppers = knowns.filter(({ span }) => span > 1n);
    const joined = this.commonestLowers(knowns).flatMap(({ from, modulus = 1n }) => {
      const sums = uppers.map((upper) => this.wrap(upper.from + remainder(from - upper.from, modulus)));
      return commonestFirst(sums).slice(0, PARTS_TRIED);
    });
    return [...new Set([...whole, ...joined])]
      .map((address) => ({ address, support: knowns.filter((known) => this.admits(known, address)).length }))
      .sort((a, b) => b.support - a.support)
      .slice(0, most)
      .map(({ address }) => address);
  }

  private commonestLowers(knowns: readonly Known[]): Known[] {
    const lowers = new Map<string, Known>();
    const keys = knowns.flatMap((known) => {
      if (known.modulus === undefined) return [];
      const key = `${remainder(known.from, known.modulus)}/${known.modulus}`;
      lowers.set(key, known);
      return key;
    });
    return commonestFirst(keys)
      .slice(0, PARTS_TRIED)
      .flatMap((key) => lowers.get(key) ?? []);
  }
}
