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

  /** An unsigned number that is a count or an offset. */
  count(): number {
    const first = this.bytes[this.position] ?? 0x80;
    return first < 0x80 ? this.byte() : Number(this.uleb());
  }

  /** The text up to a NUL, which is skipped. */
  name(): string {
    const start = this.position;
    const end = this.bytes.indexOf(0, start);
    if (end < 0) throw malformed(`${this.what} has a name with no end`);
    this.position = end + 1;
    return this.bytes.toString('utf8', start, Math.min(end, start + LIMITS.nameLength));
  }
}
