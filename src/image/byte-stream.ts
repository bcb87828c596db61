import { malformed } from '../io/errors.js';

/** Reads the variable-length encodings of packed relocations and export tries. */
export class ByteStream {
  constructor(
    private readonly bytes: Buffer,
    private readonly what: string,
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

  /** The bytes up to a NUL, which is skipped. */
  terminated(): Buffer {
    const start = this.position;
    const end = this.bytes.indexOf(0, start);
    if (end < 0) throw malformed(`${this.what} has a name with no end`);
    this.position = end + 1;
    return this.bytes.subarray(start, end);
  }
}
