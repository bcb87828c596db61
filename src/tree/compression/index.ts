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
