import { checkLimit, hex, malformed } from './errors.js';
import { borrowScratch, CHUNK_SIZE, returnScratch } from './scratch.js';
import type { ByteSource } from './source.js';

/** Word size and byte order are data, so that each structure is decoded once. */
export interface Layout {
  readonly littleEndian: boolean;
  readonly wordSize: 4 | 8;
}

/** No table is read whole beyond this size. */
export const MAX_READ_SIZE = 1024 * 1024 * 1024;

const HOST_IS_LITTLE_ENDIAN = new Uint8Array(Uint16Array.of(1).buffer)[0] === 1;

/** Bounds-checked fields of one structure or table. */
export class Fields {
  /** Unchecked, for the loops over a table whose length is already known. */
  readonly view: DataView;

  constructor(
    readonly bytes: Buffer,
    readonly layout: Layout,
    readonly what: string,
  ) {
    this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  get length(): number {
    return this.bytes.length;
  }

  private check(at: number, size: number): number {
    if (!(at >= 0 && size >= 0 && at + size <= this.bytes.length)) {
      throw malformed(`${this.what} is cut short: it has ${this.length} bytes and needs ${at + size}`);
    }
    return at;
  }

  u8(at: number): number {
    return this.view.getUint8(this.check(at, 1));
  }

  u16(at: number): number {
    return this.view.getUint16(this.check(at, 2), this.layout.littleEndian);
  }

  u32(at: number): number {
    return this.view.getUint32(this.check(at, 4), this.layout.littleEndian);
  }

  u64(at: number): bigint {
    return this.view.getBigUint64(this.check(at, 8), this.layout.littleEndian);
  }

  /** An address-sized unsigned integer. */
  word(at: number): bigint {
    return this.layout.wordSize === 8 ? this.u64(at) : BigInt(this.u32(at));
  }

  /** An address-sized offset, size or count. Past 2^53 it is rounded, and fails any bounds check. */
  size(at: number): number {
    return this.layout.wordSize === 8 ? Number(this.u64(at)) : this.u32(at);
  }

  /** Text up to the first NUL, or `maxLength` bytes, or the end. */
  string(at: number, maxLength: number): string {
    const field = this.bytes.subarray(this.check(at, 0), at + maxLength);
    const nul = field.indexOf(0);
    return field.toString('utf8', 0, nul < 0 ? field.length : nul);
  }

  /** All of the 32-bit fields, for a loop over a table. Signed, as the engine then allocates nothing for them. */
  int32s(): Int32Array {
    const count = this.bytes.length >>> 2;
    const isNative = this.layout.littleEndian === HOST_IS_LITTLE_ENDIAN;
    if (isNative && this.bytes.byteOffset % 4 === 0)
      return new Int32Array(this.bytes.buffer, this.bytes.byteOffset, count);
    const fields = new Int32Array(count);
    const copy = Buffer.from(fields.buffer);
    this.bytes.copy(copy);
    if (!isNative) copy.swap32();
    return fields;
  }

  slice(at: number, length: number, what: string): Fields {
    return new Fields(this.bytes.subarray(this.check(at, length), at + length), this.layout, what);
  }
}

const BLOCK_SIZE = 16 * 1024;
const MAX_CACHED_BLOCKS = 512;
/** Blocks that are dropped soon are freed soon, and the next get their memory without page faults. */
const BLOCKS_FOR_ONE_PASS = 8;

function blockCache(source: ByteSource, maxBlocks: number): ByteSource {
  const blocks = new Map<number, Buffer>();
  return {
    size: source.size,
    read(offset, length, scratch) {
      const within = offset % BLOCK_SIZE;
      if (within + length > BLOCK_SIZE) return source.read(offset, length, scratch);
      const start = offset - within;
      let block = blocks.get(start);
      if (!block) {
        if (blocks.size === maxBlocks) blocks.clear();
        block = source.read(start, Math.min(BLOCK_SIZE, source.size - start));
        blocks.set(start, block);
      }
      return block.subarray(within, within + length);
    },
    assertUnchanged: () => source.assertUnchanged(),
    close: () => source.close(),
  };
}

/** A window on a source. Every read is checked here, and the caller names what it was reading. */
export class Reader {
  constructor(
    readonly source: ByteSource,
    readonly layout: Layout = { littleEndian: true, wordSize: 4 },
    /** Where this window starts in the file. */
    readonly base: number = 0,
    readonly size: number = source.size,
  ) {}

  contains(offset: number, length: number): boolean {
    return offset >= 0 && length >= 0 && offset + length <= this.size;
  }

  check(offset: number, length: number, what: string): void {
    if (!this.contains(offset, length)) {
      throw malformed(
        `${what} (${length} bytes at ${hex(this.base + offset)}) runs past the end of the data at ` +
          hex(this.base + this.size),
      );
    }
  }

  withLayout(layout: Layout): Reader {
    return new Reader(this.source, layout, this.base, this.size);
  }

  /** The same window, for many small reads that lie near each other. */
  cached(): Reader {
    return new Reader(blockCache(this.source, MAX_CACHED_BLOCKS), this.layout, this.base, this.size);
  }

  /** The same window, for many small reads that move on and do not come back. */
  buffered(): Reader {
    return new Reader(blockCache(this.source, BLOCKS_FOR_ONE_PASS), this.layout, this.base, this.size);
  }

  slice(offset: number, length: number, what: string): Reader {
    this.check(offset, length, what);
    return new Reader(this.source, this.layout, this.base + offset, length);
  }

  bytes(offset: number, length: number, what: string): Buffer {
    this.check(offset, length, what);
    checkLimit(`bytes of ${what}`, length, MAX_READ_SIZE);
    return this.source.read(this.base + offset, length);
  }

  fields(offset: number, length: number, what: string): Fields {
    return new Fields(this.bytes(offset, length, what), this.layout, what);
  }

  /** Streams a span through one buffer: each chunk is good only until the next, or the end. */
  *chunks(offset: number, length: number, what: string, chunkSize = CHUNK_SIZE): Generator<Buffer> {
    this.check(offset, length, what);
    const scratch = borrowScratch(Math.min(length, chunkSize));
    try {
      for (let done = 0; done < length; done += chunkSize) {
        yield this.source.read(this.base + offset + done, Math.min(chunkSize, length - done), scratch);
      }
    } finally {
      returnScratch(scratch);
    }
  }

  /** Streams all of this reader as runs of whole entries. Each run is good only until the next. */
  *entries(entrySize: number, what: string): Generator<Fields> {
    const length = this.size - (this.size % entrySize);
    for (const chunk of this.chunks(0, length, what, CHUNK_SIZE - (CHUNK_SIZE % entrySize))) {
      yield new Fields(chunk, this.layout, what);
    }
  }

  /**
   * Streams a span in windows that overlap by `overlap` bytes, so that anything of up to
   * `overlap + 1` bytes lies whole in one. Each window is good only until the next.
   */
  *windows(
    offset: number,
    length: number,
    overlap: number,
    what: string,
  ): Generator<{ offset: number; bytes: Buffer }> {
    this.check(offset, length, what);
    const scratch = borrowScratch(Math.min(length, CHUNK_SIZE + overlap));
    try {
      for (let done = 0; done < length; done += CHUNK_SIZE) {
        const size = Math.min(CHUNK_SIZE + overlap, length - done);
        yield { offset: offset + done, bytes: this.source.read(this.base + offset + done, size, scratch) };
        if (done + size === length) return;
      }
    } finally {
      returnScratch(scratch);
    }
  }

  /** The offsets of `needle` in a span, in order. */
  *search(needle: Uint8Array, offset: number, length: number, what: string): Generator<number> {
    for (const window of this.windows(offset, length, needle.length - 1, what)) {
      for (let at = window.bytes.indexOf(needle); at >= 0; at = window.bytes.indexOf(needle, at + 1)) {
        yield window.offset + at;
      }
    }
  }
}
