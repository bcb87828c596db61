import { constants, InflateRaw } from 'minizlib';
import { CHUNK_SIZE } from '../../io/scratch.js';
import { damaged, NO_BYTES, type ByteStream, type Chunks } from '../stream.js';
import { crc32 } from './crc32.js';

/** Of most streams only the start is wanted. */
const FIRST_INPUT_SIZE = 384;
/** One write gives all of its output at once, which may be a thousand times this. */
const MAX_INPUT_SIZE = 32 * 1024;

const WHAT = 'the compressed data';

/**
 * Node frees a closed inflater only once the event loop turns, which it does not within an archive. So one that
 * has not failed is used again.
 */
class Inflater {
  private static readonly idle: Inflater[] = [];
  private readonly zlib = new InflateRaw({ chunkSize: CHUNK_SIZE, level: undefined } as { level: undefined });
  private readonly output: Buffer[] = [];
  private failure: Error | undefined;

  private constructor() {
    const { handle } = this.zlib;
    this.zlib.on('data', (chunk) => this.output.push(chunk));
    this.zlib.on('error', (error) => {
      this.failure ??= error as Error;
      // It is closed now, and must not keep its buffer meanwhile.
      Object.assign(handle ?? {}, { _outBuffer: NO_BYTES });
    });
  }

  static borrow(): Inflater {
    return Inflater.idle.pop() ?? new Inflater();
  }

  /** No bytes stand for the end of the input. */
  write(bytes: Buffer): { consumed: number; output: Buffer[] } {
    if (bytes.length > 0) this.zlib.write(bytes);
    else this.zlib.flush(constants.Z_FINISH);
    if (this.failure) throw damaged(WHAT, this.failure.message.replace(/^zlib: /, ''));
    // Node counts what the last synchronous write consumed.
    return { consumed: this.zlib.handle?.bytesWritten ?? 0, output: this.output.splice(0) };
  }

  giveBack(): void {
    if (this.failure) return;
    this.zlib.reset();
    Inflater.idle.push(this);
  }
}

/** Inflates one deflate stream, and leaves `input` at the byte after it. */
export function* inflate(input: ByteStream): Chunks {
  const inflater = Inflater.borrow();
  try {
    for (let size = FIRST_INPUT_SIZE, isOver = false; !isOver; size = Math.min(4 * size, MAX_INPUT_SIZE)) {
      const bytes = input.available().subarray(0, size);
      const { consumed, output } = inflater.write(bytes);
      input.skipUpTo(consumed);
      isOver = bytes.length === 0 || consumed < bytes.length;
      yield* output;
    }
  } finally {
    inflater.giveBack();
  }
}

/** From RFC 1952. */
const GZIP_MAGIC = Buffer.of(0x1f, 0x8b, 8);
const GZIP_HEADER_SIZE = 10;
const GZIP_TRAILER_SIZE = 8;
const FHCRC = 2;
const FEXTRA = 4;
const FNAME = 8;
const FCOMMENT = 16;

function skipGzipHeader(input: ByteStream): void {
  const flags = input.read(GZIP_HEADER_SIZE, WHAT).readUInt8(3);
  if (flags & FEXTRA) input.skip(input.read(2, WHAT).readUInt16LE(), WHAT);
  for (const text of [FNAME, FCOMMENT]) if (flags & text) while (input.read(1, WHAT)[0] !== 0);
  if (flags & FHCRC) input.skip(2, WHAT);
}

/** Node's own gunzip fails on whatever follows the last member, so the framing is read here. */
export function* gunzip(input: ByteStream): Chunks {
  do {
    skipGzipHeader(input);
    let sum = 0;
    for (const chunk of inflate(input)) {
      sum = crc32(chunk, sum);
      yield chunk;
    }
    if (input.read(GZIP_TRAILER_SIZE, WHAT).readUInt32LE() !== sum)
      throw damaged(WHAT, 'its checksum is wrong');
  } while (input.peek(GZIP_MAGIC.length).equals(GZIP_MAGIC));
}
