import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { sieveFor, siftEntries } from '../../src/image/sieve.js';
import { Fields, Reader } from '../../src/io/reader.js';
import { CHUNK_SIZE } from '../../src/io/scratch.js';
import { withSource } from '../../src/analysis/open.js';
import { tempFile } from '../support/files.js';

test('a stream keeps its chunk while others run, end or are left', () => {
  const bytes = randomBytes(2 * CHUNK_SIZE + 100);
  withSource(tempFile(bytes), (source) => {
    const reader = new Reader(source);
    const copies: Buffer[] = [];
    for (const chunk of reader.chunks(0, bytes.length, 'the file')) {
      expect([...reader.search(bytes.subarray(-50), 1, bytes.length - 1, 'the file')]).toEqual([
        bytes.length - 50,
      ]);
      const [first] = reader.chunks(7, CHUNK_SIZE + 1, 'the file');
      expect(first).toHaveLength(CHUNK_SIZE);
      copies.push(Buffer.from(chunk));
    }
    expect(Buffer.concat(copies).equals(bytes)).toBe(true);
  });
});

const LAYOUTS = [true, false].flatMap((littleEndian) =>
  [0, 1].map((misalignment) => ({ littleEndian, misalignment })),
);

test.each(LAYOUTS)('entries are sifted by their whole address, with %j', ({ littleEndian, misalignment }) => {
  for (const start of [0x10n, 0x7fff_ff80n, 0xffff_ff80n, 0x7_ffff_ff80n]) {
    const addresses = [start, start + 0xffn, start + 0x1000n, start + (1n << 32n), start + (1n << 31n)];
    const table = Buffer.alloc(misalignment + 8 * addresses.length).subarray(misalignment);
    const view = new DataView(table.buffer, table.byteOffset);
    addresses.forEach((address, index) => view.setBigUint64(8 * index, address, littleEndian));
    const run = new Fields(table, { littleEndian, wordSize: 8 }, 'the table');
    const near = { start, end: start + 0x100n };
    const far = { start: start + (1n << 32n), end: start + (1n << 32n) + 1n };
    expect(siftEntries(run, 8, 0, sieveFor([near]))).toEqual([0, 8]);
    expect(siftEntries(run, 8, 0, sieveFor([far, near]))).toEqual([0, 8, 24]);
  }
});
