import { createHash, createHmac, type Hash, type Hmac } from 'node:crypto';
import { readSome } from '../../io/descriptor.js';
import { Reader } from '../../io/reader.js';
import { CHUNK_SIZE } from '../../io/scratch.js';
import type { ByteSource } from '../../io/source.js';
import { HMAC_KEY } from '../../schemes/openssl-fips/constants.js';

/** Only a text file suffers from converted line endings, and none in the chain is this large. */
const MAX_TEXT_SIZE = 1 << 20;

function sourceChunks(source: ByteSource): Iterable<Uint8Array> {
  return new Reader(source).chunks(0, source.size, 'the file');
}

function* streamChunks(descriptor: number): Generator<Uint8Array> {
  const scratch = Buffer.allocUnsafeSlow(CHUNK_SIZE);
  for (let count; (count = readSome(descriptor, scratch)) > 0;) yield scratch.subarray(0, count);
}

function digestOf(chunks: Iterable<Uint8Array>, hash: Hash | Hmac = createHmac('sha1', HMAC_KEY)): string {
  for (const chunk of chunks) hash.update(chunk);
  return hash.digest('hex');
}

export function hmacOfSource(source: ByteSource): string {
  return digestOf(sourceChunks(source));
}

/** Reads to the end, so it suits pipes too. */
export function hmacOfStream(descriptor: number): string {
  return digestOf(streamChunks(descriptor));
}

/** Recognises the harmless mistakes that make a file miss `expected`. */
export function explainMismatch(source: ByteSource, expected: string): string | undefined {
  if (digestOf(sourceChunks(source), createHash('sha1')) === expected) {
    return "the expected value is this file's plain SHA-1, not its HMAC";
  }
  if (source.size > MAX_TEXT_SIZE) return undefined;
  const unix = source.read(0, source.size).toString('latin1').replaceAll('\r\n', '\n');
  const conversions = { LF: unix, CRLF: unix.replaceAll('\n', '\r\n') };
  for (const [ending, text] of Object.entries(conversions)) {
    if (digestOf([Buffer.from(text, 'latin1')]) === expected) {
      return `it would match with ${ending} line endings: a checkout or an editor converted them`;
    }
  }
  return undefined;
}
