/** Returns a whole number below its argument. */
export type Random = (limit: number) => number;

type Mutation = (bytes: Buffer, at: number, random: Random, other: Buffer) => Buffer | undefined;

const HEADER_SIZE = 2048;
export const MAX_SIZE = 128 * 1024;

function pick<T>(items: readonly T[], random: Random): T {
  return items[random(items.length)]!;
}

/** Changes an aligned integer of any width and byte order. */
function onField(change: (value: bigint, bits: bigint, random: Random, size: number) => bigint): Mutation {
  return (bytes, at, random) => {
    const width = pick([1, 2, 4, 4, 8], random);
    const field = bytes.subarray(at - (at % width)).subarray(0, width);
    const isLittleEndian = random(3) > 0;
    if (isLittleEndian) field.reverse();
    const bits = 8 * field.length;
    const value = change(BigInt(`0x${field.toString('hex')}`), BigInt(bits), random, bytes.length);
    field.write(
      BigInt.asUintN(bits, value)
        .toString(16)
        .padStart(bits / 4, '0'),
      'hex',
    );
    if (isLittleEndian) field.reverse();
    return undefined;
  };
}

const MUTATIONS: Mutation[] = [
  onField((value, bits, random) => value ^ (1n << BigInt(random(Number(bits))))),
  onField((value, _bits, random) => value + BigInt(random(65) - 32)),
  onField((_value, bits, random) =>
    pick([0n, 1n, -1n, -8n, 1n << (bits - 1n), ~(1n << (bits - 1n))], random),
  ),
  onField((_value, _bits, random, size) => BigInt(random(2) ? random(size) : size - random(16))),
  onField((_value, _bits, random) => BigInt(random(256))),
  (bytes, at, random) =>
    void bytes.copy(bytes, at & ~3, (at = random(bytes.length) & ~3), at + 4 + random(64)),
  (bytes, at, random, other) => void other.subarray(at, at + 1 + random(256)).copy(bytes, at),
  (bytes, at, random) => {
    // These shift all that follows, which few binaries survive.
    if (random(4) > 0 && bytes.length > HEADER_SIZE) return undefined;
    const end = pick([at + 1 + random(16), Math.max(at - 1 - random(64), 0), bytes.length], random);
    return Buffer.concat([bytes.subarray(0, at), bytes.subarray(end)]).subarray(0, MAX_SIZE);
  },
];

/** Headers decide most, and the padding between segments nothing. */
function pickOffset(bytes: Buffer, random: Random): number {
  if (random(4) === 0) return random(Math.min(bytes.length, HEADER_SIZE));
  let at = random(bytes.length);
  for (let tries = 0; tries < 8 && !bytes.subarray(at & ~7, (at | 7) + 1).some(Boolean); tries++) {
    at = random(bytes.length);
  }
  return at;
}

/** A copy of `input` with a few changes, which may take bytes from `other`. */
export function mutate(input: Buffer, other: Buffer, random: Random): Buffer {
  let bytes: Buffer = Buffer.from(input);
  for (let count = 1 << random(4); count > 0 && bytes.length > 0; count--) {
    bytes = pick(MUTATIONS, random)(bytes, pickOffset(bytes, random), random, other) ?? bytes;
  }
  return bytes;
}
