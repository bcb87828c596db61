import { malformed } from '../io/errors.js';
import { LIMITS } from './limits.js';

/** Reads the variable-length encodings of packed relocations and export tries. */
export class ByteStream {
  constructor(
    private readonly bytes: Buffer,
    readonly what: string,
    public position = 0,
  ) {}

  get done(): boolean {
    return this.position >= this.bytes.length;
  }

  byte(): number {
    const value = this.bytes[this.position++];
    if (value === undefined) throw malformed(`${this.what} is cut short after ${this.bytes.length} bytes`);
    return value;
  }

  private leb128(signed: boolean): bigint {
    let value = 0n;
    for (let bits = 0; bits < 70; bits += 7) {
      const byte = this.byte();
      value |= BigInt(byte & 0x7f) << BigInt(bits);
      if (byte < 0x80)
        return signed ? BigInt.asIntN(Math.min(bits + 7, 64), value) : BigInt.asUintN(64, value);
    }
    throw malformed(`${this.what} has a number of more than 64 bits`);
  }

  uleb(): bigint {
    return this.leb128(false);
  }

  sleb(): bigint {
    return this.leb128(true);
  }

  /** An unsigned number that is a count or an offset. Those of up to 28 bits need no bigint. */
  count(): number {
    const start = this.position;
    for (let value = 0, bits = 0; bits < 28; bits += 7) {
      const byte = this.byte();
      value |= (byte & 0x7f) << bits;
      if (byte < 0x80) return value;
    }
    this.position = start;
    return Number(this.uleb());
  }

  /** Skips the text up to a NUL and the NUL, and returns where the text ends. */
  skipName(): number {
    const { bytes } = this;
    let end = this.position;
    while (end < bytes.length && bytes[end] !== 0) end++;
    if (end >= bytes.length) throw malformed(`${this.what} has a name with no end`);
    this.position = end + 1;
    return end;
  }

  /** The text up to a NUL, which is skipped. */
  name(): string {
    const start = this.position;
    const end = this.skipName();
    return this.bytes.toString('utf8', start, Math.min(end, start + LIMITS.nameLength));
  }
}
