import { constants, gunzipSync, inflateRawSync } from 'node:zlib';
import type { Reader } from '../../io/reader.js';
import type { Allowance } from '../limits.js';
import { ChunkStream, type ByteStream, type Chunks } from '../stream.js';
import * as bzip2 from './bzip2.js'; // deferred
import * as deflate from './deflate.js'; // deferred
import * as xz from './xz.js'; // deferred
import * as zstd from './zstd.js'; // deferred

/** Each reads all the streams of its kind that follow one another, and leaves its input just after the last. */
const DECODERS = {
  deflate: (input) => deflate.inflate(input),
  gzip: (input) => deflate.gunzip(input),
  bzip2: (input) => bzip2.bunzip2(input),
  xz: (input) => xz.unxz(input),
  zstd: (input) => zstd.unzstd(input),
} satisfies Record<string, (input: ByteStream) => Chunks>;

export type Compression = keyof typeof DECODERS;

/** The caller closes the stream. */
export function decompress(input: ByteStream, compression: Compression, allowance: Allowance): ChunkStream {
  return new ChunkStream(allowance.charged(DECODERS[compression](input)));
}

/** Deflate expands about a thousandfold at most, so these bound what a look at the start can cost. */
const PEEK_SIZES = [512, 4096];

/**
 * The first `length` bytes of deflated data, or more, without the cost of a stream: most such files are of no
 * interest. `undefined` if a short read does not get there, or fails.
 */
export function peekInflated(
  data: Reader,
  compression: 'gzip' | 'deflate',
  length: number,
): Buffer | undefined {
  const inflate = compression === 'gzip' ? gunzipSync : inflateRawSync;
  for (const size of PEEK_SIZES) {
    const start = data.bytes(0, Math.min(size, data.size), 'compressed data');
    const isWhole = start.length === data.size;
    try {
      const finishFlush = isWhole ? constants.Z_FINISH : constants.Z_SYNC_FLUSH;
      const head = inflate(start, { finishFlush, chunkSize: 2048 });
      if (head.length >= length || isWhole) return head;
    } catch {
      return undefined;
    }
  }
  return undefined;
}
