/** The content of a register or of memory; `undefined` when only running the program would tell. */
export type Value = bigint | undefined;

export type Operation = (a: Value, b: Value) => Value;

function lift(operation: (a: bigint, b: bigint) => bigint): Operation {
  return (a, b) => (a === undefined || b === undefined ? undefined : operation(a, b));
}

export const add = lift((a, b) => a + b);
export const subtract = lift((a, b) => a - b);
export const and = lift((a, b) => a & b);
export const andNot = lift((a, b) => a & ~b);
export const or = lift((a, b) => a | b);
export const xor = lift((a, b) => a ^ b);
export const shiftLeft = lift((a, b) => a << (b & 63n));
export const shiftRight = lift((a, b) => a >> (b & 63n));

export function plus(value: Value, offset: number): Value {
  return value === undefined ? undefined : value + BigInt(offset);
}

export function unsigned(value: Value, width: number): Value {
  return value === undefined ? undefined : BigInt.asUintN(width, value);
}

export function signed(value: Value, width: number): Value {
  return value === undefined ? undefined : BigInt.asIntN(width, value);
}

export function rotateLeft(value: Value, count: number, width: number): Value {
  if (value === undefined) return undefined;
  const low = BigInt.asUintN(width, value);
  return BigInt.asUintN(width, (low << BigInt(count)) | (low >> BigInt(width - count)));
}

/** Ones from bit `first` to bit `last` of 64, counted from the top as IBM does; it may wrap round. */
export function ibmMask(first: number, last: number): bigint {
  const from = (bit: number): bigint => (1n << BigInt(64 - bit)) - 1n;
  return BigInt.asUintN(64, first <= last ? from(first) ^ from(last + 1) : from(first) | ~from(last + 1));
}

/** Bits `high` down to `low` of an instruction word. */
export function bits(word: number, high: number, low = high): number {
  return (word << (31 - high)) >>> (31 - high + low);
}

export function signedBits(word: number, high: number, low = 0): number {
  return (word << (31 - high)) >> (31 - high + low);
}

/** The numbers from `first` to `last`. */
export function series(first: number, last: number): number[] {
  return Array.from({ length: last - first + 1 }, (_, index) => first + index);
}
