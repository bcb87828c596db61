import type { Pair } from './report.js';

export function both<T, U>({ a, b }: Pair<T>, convert: (value: T, side: 'a' | 'b') => U): Pair<U> {
  return { a: convert(a, 'a'), b: convert(b, 'b') };
}

export function plus({ a, b }: Pair<bigint>, offset: bigint | number): Pair<bigint> {
  return { a: a + BigInt(offset), b: b + BigInt(offset) };
}
