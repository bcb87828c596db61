import { malformed, type IncorekitError } from '../io/errors.js';
import type { Reader } from '../io/reader.js';
import { CHUNK_SIZE } from '../io/scratch.js';

/** Each chunk is good only until the next is asked for. */
export type Chunks = Generator<Buffer, void, undefined>;

export const NO_BYTES: Buffer = Buffer.alloc(0);

/** After a jump, the next one is likely to be near. */
const FIRST_READ_SIZE = 1024;

export function damaged(what: string, cause: string): IncorekitError {
  return malformed(`${what} is damaged: ${cause}`);
}

export function cutShort(what: string): IncorekitError {
  return damaged(what, 'it is cut short');
}

/** Bytes that are read once, in order. Whatever a method returns is good only until the next call. */
export abstract class ByteStream {
  /** How many bytes have been consumed. */
  position = 0;
  private held = NO_BYTES;
  /** What is left of the chunk that a `peek` reached into. */
  private afterHeld = NO_BYTES;

  /** The next chunk, which is empty only at the end. */
  protected abstract pull(): Buffer;

  /** Passes over up to `length` bytes that were not yet pulled, if that needs no reading. Returns how many. */
  protected abstract jump(length: number): number;

  /** The next `length` bytes with random access, if the stream has that and holds them all. */
  abstract window(length: number): Reader | undefined;

  /** The next bytes, as many as are at hand, without consuming them. Empty only at the end. */
  available(): Buffer {
    if (this.held.length === 0) {
      this.held = this.afterHeld.length > 0 ? this.afterHeld : this.pull();
      this.afterHeld = NO_BYTES;
    }
    return this.held;
  }

  /** The next `length` bytes, or all that are left, without consuming them. */
  peek(length: number): Buffer {
    if (this.available().length >= length) return this.held.subarray(0, length);
    const joined = Buffer.allocUnsafe(length);
    let filled = 0;
    for (let part = this.held; part.length > 0; part = this.available()) {
      const count = part.copy(joined, filled);
      this.held = part.subarray(count);
      if ((filled += count) === length) break;
    }
    if (this.held.length > 0) this.afterHeld = this.held;
    return (this.held = joined.subarray(0, filled));
  }

  /** Consumes `length` bytes, or all that are left. Returns how many. */
  skipUpTo(length: number): number {
    let left = length;
    while (left > 0) {
      if (this.held.length + this.afterHeld.length === 0) left -= this.jump(left);
      const count = left > 0 ? Math.min(left, this.available().length) : 0;
      if (count === 0) break;
      this.held = this.held.subarray(count);
      left -= count;
    }
    this.position += length - left;
    return length - left;
  }

  skip(length: number, what: string): void {
    if (this.skipUpTo(length) < length) throw cutShort(what);
  }

  read(length: number, what: string): Buffer {
    const bytes = length === 0 ? NO_BYTES : this.peek(length);
    if (bytes.length < length) throw cutShort(what);
    this.skipUpTo(length);
    return bytes;
  }

  /** Consumes the padding up to the next byte that is not zero. */
  skipZeros(): void {
    for (let bytes = this.available(); bytes[0] === 0; bytes = this.available()) {
      let count = 1;
      while (count < bytes.length && bytes[count] === 0) count++;
      this.skipUpTo(count);
    }
  }

  /** Exactly `length` bytes, or all that are left if that is `Infinity`. */
  *chunks(length: number, what: string): Chunks {
    for (let left = length; left > 0;) {
      const chunk = this.read(Math.min(left, this.available().length), what);
      if (chunk.length === 0 && length === Infinity) return;
      if (chunk.length === 0) throw cutShort(what);
      left -= chunk.length;
      yield chunk;
    }
  }
}

/** A stream over a file, which never reads what is skipped. */
export class FileStream extends ByteStream {
  private pulled = 0;
  private readSize = FIRST_READ_SIZE;
  private scratch = NO_BYTES;

  constructor(private readonly reader: Reader) {
    super();
  }

  protected pull(): Buffer {
    const { source, base, size } = this.reader;
    const length = Math.min(this.readSize, size - this.pulled);
    if (this.scratch.length < length) this.scratch = Buffer.allocUnsafe(length);
    const chunk = source.read(base + this.pulled, length, this.scratch);
    this.pulled += length;
    this.readSize = Math.min(4 * this.readSize, CHUNK_SIZE);
    return chunk;
  }

  protected jump(length: number): number {
    const count = Math.min(length, this.reader.size - this.pulled);
    this.pulled += count;
    if (count > FIRST_READ_SIZE) this.readSize = FIRST_READ_SIZE;
    return count;
  }

  window(length: number): Reader | undefined {
    const { reader, position } = this;
    return reader.contains(position, length) ? reader.slice(position, length, 'a member') : undefined;
  }
}

/** A stream over what a decompressor gives. A failure is final, and every later read repeats it. */
export class ChunkStream extends ByteStream {
  private failure: { readonly error: unknown } | undefined;

  constructor(private readonly source: Chunks) {
    super();
  }

  protected pull(): Buffer {
    if (this.failure) throw this.failure.error;
    try {
      for (let next = this.source.next(); !next.done; next = this.source.next()) {
        if (next.value.length > 0) return next.value;
      }
      return NO_BYTES;
    } catch (error) {
      this.failure = { error };
      throw error;
    }
  }

  protected jump(): number {
    return 0;
  }

  window(): undefined {
    return undefined;
  }

  /** Frees the decompressor. */
  close(): void {
    this.source.return();
  }
}
