import { InflateRaw } from 'minizlib';
import { CHUNK_SIZE } from '../../io/scratch.js';
import { damaged, type ByteStream, type Chunks } from '../stream.js';
import { crc32 } from './crc32.js';

/** One write gives all of its output at once, which may be a thousand times this. */
const INPUT_SIZE = 32 * 1024;

const WHAT = 'the compressed data';

/** Inflates one deflate stream, and leaves `input` at the byte after it. */
export function* inflate(input: ByteStream): Chunks {
  const options = { chunkSize: CHUNK_SIZE, level: undefined };
  const inflater = new InflateRaw(options);
  const output: Buffer[] = [];
  let failure: Error | undefined;
  inflater.on('data', (chunk) => output.push(chunk));
  inflater.on('error', (error) => (failure ??= error as Error));
  try {
    for (let isOver = false; !isOver;) {
      const bytes = input.available().subarray(0, INPUT_SIZE);
      if (bytes.length > 0) inflater.write(bytes);
      else inflater.end();
      if (failure) throw damaged(WHAT, failure.message.replace(/^zlib: /, ''));
      // Node counts what the last synchronous write consumed.
      const consumed = bytes.length > 0 ? (inflater.handle?.bytesWritten ?? 0) : 0;
      input.skipUpTo(consumed);
      isOver = bytes.length === 0 || consumed < bytes.length;
      yield* output.splice(0);
    }
  } finally {
    inflater.close();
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
