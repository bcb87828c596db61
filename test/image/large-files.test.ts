import { describe, expect, test } from 'vitest';
import { Reader } from '../../src/io/reader.js';
import type { ByteSource } from '../../src/io/source.js';
import { applyEdits } from '../../src/io/edits.js';
import { readImages } from '../../src/analysis/formats.js';
import { fileOffsetOf, readMemory } from '../../src/image/memory.js';
import { parseBinary } from '../../src/analysis/open.js';
import { verifyBinary } from '../../src/operations/verify.js';
import { machO } from '../macho/samples.js';
import { corpusBytes } from '../support/files.js';
import { pack, symbolNamed, withField } from './support.js';

const GIB = 2 ** 30;

/** A file that is zero but for `parts`, and that records what is read of it. */
function sparseSource(size: number, parts: [offset: number, bytes: Buffer][]) {
  const edits = parts.map(([offset, bytes]) => ({ offset, bytes, purpose: 'content' }));
  const reads = { total: 0, largest: 0 };
  const source: ByteSource = {
    size,
    read(offset, length) {
      reads.total += length;
      reads.largest = Math.max(reads.largest, length);
      const bytes = Buffer.alloc(length);
      applyEdits(bytes, edits, offset);
      return bytes;
    },
    assertUnchanged: () => undefined,
    close: () => undefined,
  };
  return { source, reads };
}

describe('an ELF file', () => {
  const program = corpusBytes('elf-x64-aware.embedded');
  const word = (at: number) => Number(program.readBigUInt64LE(at));
  const headers = Array.from({ length: program.readUInt16LE(60) }, (_, index) => word(40) + 64 * index);
  const headerOf = (type: number) => headers.find((at) => program.readUInt32LE(at + 4) === type)!;
  const relocated = (bytes: Buffer, header: number, offset: number, size: number) =>
    withField(withField(bytes, header + 24, 8, offset), header + 32, 8, size);

  test('of 6 GiB is verified with no more reading than a small one', () => {
    // All of it again at 5 GiB, where every header now points, and one section that fills the gap.
    const moved = Buffer.from(program);
    const programHeaders = Array.from(
      { length: program.readUInt16LE(56) },
      (_, index) => 64 + 56 * index + 8,
    );
    for (const at of [40, ...programHeaders, ...headers.slice(1).map((header) => header + 24)]) {
      moved.writeBigUInt64LE(BigInt(word(at) + 5 * GIB), at);
    }
    const { source, reads } = sparseSource(6 * GIB, [
      [0, moved.subarray(0, 0x400)],
      [5 * GIB, moved],
    ]);
    const { status, modules } = verifyBinary(parseBinary(null, source, {}), {});
    expect(status).toBe('valid');
    expect(modules[0]!.slot!.offset).toBeGreaterThan(5 * GIB);
    expect(reads.total).toBeLessThan(2 ** 20);
  });

  test('with a million symbols is opened from its headers, and searched in small pieces', () => {
    const count = 1_000_000;
    const names = Buffer.alloc(16 * count, 'a_plain_symbol_\0');
    names.write('FIPS_needle', names.length - 16);
    const symbols = Buffer.alloc(
      24 * count,
      pack([
        [4, 0],
        [1, 0x12],
        [1, 0],
        [2, 1],
        [8, 0x1234],
        [8, 0],
      ]),
    );
    for (let index = 0; index < count; index++) symbols.writeUInt32LE(16 * index, 24 * index);
    const symtab = headerOf(2);
    const strtab = headers[program.readUInt32LE(symtab + 40)]!;
    const bytes = relocated(relocated(program, symtab, GIB, symbols.length), strtab, 2 * GIB, names.length);
    const { source, reads } = sparseSource(3 * GIB, [
      [0, bytes],
      [GIB, symbols],
      [2 * GIB, names],
    ]);
    const [image] = readImages(new Reader(source)).images;
    expect(reads.total).toBeLessThan(2 ** 16);
    expect(image!.symbols.find(['FIPS_'])).toMatchObject([{ name: 'FIPS_needlebol_', address: 0x1234n }]);
    expect(reads.largest).toBeLessThan(2 ** 19);
    expect(reads.total).toBeLessThan(1.1 * (names.length + symbols.length));
  });
});

test('a slice of a fat file may lie past 4 GiB', () => {
  const slice = machO({ content: { 0x1100: 'content' } });
  const table = pack(
    [
      [4, 0xcafebabf],
      [4, 1],
      [8, 0],
      [8, 5 * GIB],
      [8, slice.length],
    ],
    false,
  );
  const [image] = readImages(
    new Reader(
      sparseSource(6 * GIB, [
        [0, table],
        [5 * GIB, slice],
      ]).source,
    ),
  ).images;
  const { address } = symbolNamed(image!, 'variable')!;
  expect(fileOffsetOf(image!, address)).toBe(5 * GIB + 0x1100);
  expect(readMemory(image!, address, 7)!.toString()).toBe('content');
});
