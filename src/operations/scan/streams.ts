import { pipeline, Readable } from 'node:stream';
import { constants, createGunzip, createInflateRaw, gunzipSync, inflateRawSync } from 'node:zlib';
import { IncorekitError, malformed } from '../../io/errors.js';
import { type Reader } from '../../io/reader.js';
import { CHUNK_SIZE } from '../../io/scratch.js';
import { HEAD_SIZE } from './sniff.js';

export type Chunks = AsyncIterable<Buffer>;
export type Compression = 'gzip' | 'deflate';

/** Bytes that can be read once, and whose start is known beforehand. */
export interface Content {
  /** At least `HEAD_SIZE` bytes, unless there are fewer in all. */
  readonly head: Buffer;
  /** All the bytes, the head too. */
  readonly chunks: Chunks;
  /** As the archive states it. */
  readonly size?: number | undefined;
}

/** A regular file in an archive. It must be read, if at all, before the next one is asked for. */
export interface Member {
  readonly name: string;
  open(): Content | Promise<Content>;
}

/** Turns what a library threw into our own error. */
export function damaged(what: string, error: unknown): IncorekitError {
  if (error instanceof IncorekitError) return error;
  return malformed(`${what} is damaged: ${error instanceof Error ? error.message : String(error)}`);
}

/** Unlike `Reader.chunks`, these stay good, as streams need. */
export async function* readChunks(reader: Reader): Chunks {
  for (let at = 0; at < reader.size; at += CHUNK_SIZE) {
    yield reader.bytes(at, Math.min(CHUNK_SIZE, reader.size - at), 'an archive');
  }
}

export async function* decompress(chunks: Chunks, compression: Compression): Chunks {
  const inflater = (compression === 'gzip' ? createGunzip : createInflateRaw)({ chunkSize: CHUNK_SIZE });
  try {
    // A failure of either end reaches us through the inflater.
    yield* pipeline(Readable.from(chunks, { objectMode: false }), inflater, () => undefined);
  } catch (error) {
    throw damaged('the compressed data', error);
  }
}

/** Deflate expands about a thousandfold at most, so these bound what a look at the start can cost. */
const PEEK_SIZES = [HEAD_SIZE, 8 * HEAD_SIZE];

/**
 * The start of compressed data, without the cost of a stream: most members are of no interest.
 * `undefined` if it takes more than a short read to get there.
 */
export function peekDecompressed(reader: Reader, compression: Compression): Buffer | undefined {
  const inflate = compression === 'gzip' ? gunzipSync : inflateRawSync;
  for (const size of PEEK_SIZES) {
    const start = reader.bytes(0, Math.min(size, reader.size), 'compressed data');
    try {
      const head = inflate(start, { finishFlush: constants.Z_SYNC_FLUSH, chunkSize: 4 * HEAD_SIZE });
      if (head.length >= HEAD_SIZE || start.length === reader.size) return head;
    } catch (error) {
      throw damaged('the compressed data', error);
    }
  }
  return undefined;
}

/** Reads the head of a stream. The stream stays open however its reader stops: its owner ends it. */
export async function peek(iterator: AsyncIterator<Buffer>): Promise<Content> {
  const first: Buffer[] = [];
  for (let length = 0; length < HEAD_SIZE;) {
    const next = await iterator.next();
    if (next.done) break;
    first.push(next.value);
    length += next.value.length;
  }
  async function* chunks(): Chunks {
    yield* first;
    for (let next = await iterator.next(); !next.done; next = await iterator.next()) yield next.value;
  }
  const available = first.reduce((sum, chunk) => sum + chunk.length, 0);
  return { head: Buffer.concat(first, Math.min(available, HEAD_SIZE)), chunks: chunks() };
}
