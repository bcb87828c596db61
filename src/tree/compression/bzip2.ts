import bzip2 from 'unbzip2-stream/lib/bzip2.js';
import { IncorekitError } from '../../io/errors.js';
import { cutShort, damaged, NO_BYTES, type ByteStream, type Chunks } from '../stream.js';

const WHAT = 'the bzip2 data';
const BLOCK_UNIT = 100_000;
const STREAM_HEADER = /^BZh[1-9]$/;

class BitReader {
  private bytes = NO_BYTES;
  private at = 0;
  private buffered = 0;
  private count = 0;

  constructor(private readonly input: ByteStream) {}

  /** With `null`, drops the rest of the byte and leaves the input just after it. */
  readonly read = (count: number | null): number => {
    if (count === null) {
      this.input.skipUpTo(this.at);
      return 0;
    }
    if (count > 24) return (this.read(count - 16) << 16) | this.read(16);
    for (; this.count < count; this.count += 8) {
      if (this.at === this.bytes.length) this.refill();
      this.buffered = (this.buffered << 8) | (this.bytes[this.at++] ?? 0);
    }
    this.count -= count;
    return (this.buffered >>> this.count) & ((1 << count) - 1);
  };

  private refill(): void {
    this.input.skipUpTo(this.at);
    this.bytes = this.input.available();
    this.at = 0;
    if (this.bytes.length === 0) throw cutShort(WHAT);
  }
}

/** The decoder's own messages are jokes. */
function decoding<T>(decode: () => T): T {
  try {
    return decode();
  } catch (error) {
    throw error instanceof IncorekitError
      ? error
      : damaged(WHAT, 'a block does not decode, or its checksum is wrong');
  }
}

function* decodeStream(input: ByteStream): Chunks {
  const { read } = new BitReader(input);
  const work = new Int32Array(BLOCK_UNIT * decoding(() => bzip2.header(read)));
  let output = Buffer.allocUnsafe(work.length);
  let filled = 0;
  const write = (byte: number): void => {
    // Runs make a block up to 51 times its stated size.
    if (filled === output.length) output = Buffer.concat([output], 2 * filled);
    output[filled++] = byte;
  };
  for (let sum: number | null = 0; sum !== null; filled = 0) {
    const before: number = sum;
    sum = decoding(() => bzip2.decompress(read, write, work, work.length, before));
    yield output.subarray(0, filled);
  }
}

export function* bunzip2(input: ByteStream): Chunks {
  do yield* decodeStream(input);
  while (STREAM_HEADER.test(input.peek(4).toString('latin1')));
}
