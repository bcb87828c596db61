import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { portableCrc32 } from '../../src/tree/compression/crc32.js';
import { decompress, type Compression } from '../../src/tree/compression/index.js';
import { Allowance, DEFAULT_LIMITS } from '../../src/tree/limits.js';
import { ChunkStream, type ByteStream } from '../../src/tree/stream.js';
import { COMPRESSED, PLAIN } from './writers.js';

/** Through one buffer, as the real sources do. */
function inPieces(bytes: Buffer, size: number): ChunkStream {
  function* pieces() {
    const buffer = Buffer.alloc(size);
    for (let at = 0; at < bytes.length; at += size) yield buffer.subarray(0, bytes.copy(buffer, 0, at));
  }
  return new ChunkStream(pieces());
}

const restOf = (stream: ByteStream) =>
  Buffer.concat(Array.from(stream.chunks(Infinity, ''), (c) => Buffer.from(c)));

function unpack(input: ByteStream, kind: Compression, maxUnpacked = Infinity): Buffer {
  return restOf(decompress(input, kind, new Allowance({ ...DEFAULT_LIMITS, maxUnpacked })));
}

test('a stream gives the same bytes however they are cut up, peeked at and skipped', () => {
  const bytes = Buffer.from(Array.from({ length: 250 }, (_, index) => index));
  fc.assert(
    fc.property(
      fc.integer({ min: 1, max: 40 }),
      fc.array(fc.tuple(fc.nat(60), fc.nat(30))),
      (size, steps) => {
        const stream = inPieces(bytes, size);
        let at = 0;
        for (const [ahead, skipped] of steps) {
          expect(stream.peek(ahead).equals(bytes.subarray(at, at + ahead))).toBe(true);
          stream.skipUpTo(skipped);
          expect(stream.position).toBe((at = Math.min(at + skipped, bytes.length)));
        }
      },
    ),
  );
});

describe.each<[string, Compression, Buffer]>([
  ['gzip', 'gzip', gzipSync(PLAIN)],
  ['xz', 'xz', COMPRESSED.xz!],
  ['xz with SHA-256', 'xz', COMPRESSED['xz --check=sha256']!],
  ['zstd', 'zstd', COMPRESSED.zstd!],
  ['bzip2', 'bzip2', COMPRESSED.bzip2!],
])('%s', (_name, kind, packed) => {
  test.each([7, 4096])('reads streams in a row from pieces of %i, and stops at what follows', (size) => {
    const input = inPieces(Buffer.concat([packed, packed, Buffer.from('signature')]), size);
    expect(unpack(input, kind).equals(Buffer.concat([PLAIN, PLAIN]))).toBe(true);
    expect(restOf(input).toString()).toBe('signature');
  });

  test('refuses data that is cut short or changed', () => {
    const changed = Buffer.from(packed);
    changed[kind === 'xz' ? packed.length - 30 : kind === 'gzip' ? packed.length - 6 : packed.length - 3]! ^=
      1;
    for (const bytes of [packed.subarray(0, -1), packed.subarray(0, packed.length >> 1), changed]) {
      expect(() => unpack(inPieces(bytes, 4096), kind)).toThrow(/data is damaged: /);
    }
  });

  test('keeps to the limit on size', () => {
    expect(() => unpack(inPieces(packed, 4096), kind, 1000)).toThrow(/--max-unpacked/);
  });
});

test.each<[string, Compression, string]>([
  ['zstd --long=30', 'zstd', 'a window of more than 128 MiB'],
  ['xz --lzma2=dict=128M,mf=hc3', 'xz', 'a window of more than 64 MiB'],
  ['xz --x86 --lzma2', 'xz', 'a filter other than LZMA2'],
])('what %s writes is refused as unsupported', (command, kind, need) => {
  expect(() => unpack(inPieces(COMPRESSED[command]!, 4096), kind)).toThrow(
    expect.objectContaining({ code: 'unsupported', message: expect.stringContaining(need) }),
  );
});

test('the CRC-32 for older versions of Node gives the check value of its standard', () => {
  expect(portableCrc32(Buffer.from('6789'), portableCrc32(Buffer.from('12345')))).toBe(0xcbf43926);
});

test.each([
  ['sound', gzipSync(PLAIN.subarray(0, 500))],
  ['damaged', gzipSync(PLAIN).fill(0xff, 10, 20)],
])('%s gzip streams do not keep their buffers until the event loop turns', (kind, packed) => {
  const before = process.memoryUsage().arrayBuffers;
  const outcomes = new Set<string>();
  for (let count = 0; count < 2000; count++) {
    try {
      outcomes.add(unpack(inPieces(packed, 4096), 'gzip').length === 500 ? 'sound' : 'wrong');
    } catch {
      outcomes.add('damaged');
    }
  }
  expect([...outcomes]).toEqual([kind]);
  // Kept, they would take over 500 MB.
  expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(250e6);
});

test('a stream that is left half read does not disturb the next', () => {
  const stream = decompress(inPieces(gzipSync(PLAIN), 64), 'gzip', new Allowance(DEFAULT_LIMITS));
  expect(stream.peek(1)).toEqual(PLAIN.subarray(0, 1));
  stream.close();
  expect(unpack(inPieces(gzipSync('next'), 4096), 'gzip').toString()).toBe('next');
});
