import { createHash, createHmac } from 'node:crypto';
import { readSome } from '../../io/descriptor.js';
import { Reader } from '../../io/reader.js';
import { CHUNK_SIZE } from '../../io/scratch.js';
import type { ByteSource } from '../../io/source.js';
import { hmacMethod, type HmacMethod } from './method.js';

/** Only a text file suffers from converted line endings, and none in the chain is this large. */
const MAX_TEXT_SIZE = 1 << 20;

function sourceChunks(source: ByteSource): Iterable<Uint8Array> {
  return new Reader(source).chunks(0, source.size, 'the file');
}

function* streamChunks(descriptor: number): Generator<Uint8Array> {
  const scratch = Buffer.allocUnsafeSlow(CHUNK_SIZE);
  for (let count; (count = readSome(descriptor, scratch)) > 0;) yield scratch.subarray(0, count);
}

function digestOf(
  chunks: Iterable<Uint8Array>,
  { hash, key }: Pick<HmacMethod, 'hash'> & Partial<HmacMethod>,
): string {
  const digest = key ? createHmac(hash, key) : createHash(hash);
  for (const chunk of chunks) digest.update(chunk);
  return digest.digest('hex');
}

export function hmacOfSource(source: ByteSource, method: HmacMethod): string {
  return digestOf(sourceChunks(source), method);
}

/** Reads to the end, so it suits pipes too. */
export function hmacOfStream(descriptor: number, method = hmacMethod()): string {
  return digestOf(streamChunks(descriptor), method);
}

/** Recognises the harmless mistakes that make a file miss `expected`. */
export function explainMismatch(
  source: ByteSource,
  expected: string,
  method: HmacMethod,
): string | undefined {
  if (digestOf(sourceChunks(source), { hash: method.hash }) === expected) {
    return `the expected value is this file's plain ${method.hash.replace('sha', 'SHA-')}, not its HMAC`;
  }
  if (source.size > MAX_TEXT_SIZE) return undefined;
  const unix = source.read(0, source.size).toString('latin1').replaceAll('\r\n', '\n');
  const conversions = { LF: unix, CRLF: unix.replaceAll('\n', '\r\n') };
  for (const [ending, text] of Object.entries(conversions)) {
    if (digestOf([Buffer.from(text, 'latin1')], method) === expected) {
      return `it would match with ${ending} line endings: a checkout or an editor converted them`;
    }
  }
  return undefined;
}
