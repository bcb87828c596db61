import { expect, test } from 'vitest';
import { checkArchName } from '../../src/analysis/arch-names.js';
import { readImages } from '../../src/analysis/formats.js';
import { describeMachine } from '../../src/elf/machines.js';
import { IncorekitError, scan } from '../../src/index.js';
import { Reader } from '../../src/io/reader.js';
import { memorySource } from '../../src/io/source.js';
import { corpusBytes, tempFolder } from '../support/files.js';

const upTo = (end: number) => Array.from({ length: end }, (_, index) => index);

function machinesOf(name: string, numbers: number[], write: (bytes: Buffer, number: number) => void) {
  const bytes = corpusBytes(name);
  return numbers.flatMap((number) => {
    write(bytes, number);
    try {
      return readImages(new Reader(memorySource(bytes))).images.map(({ arch, cpu }) => ({ arch, cpu }));
    } catch (error) {
      if (error instanceof IncorekitError) return [];
      throw error;
    }
  });
}

test('every name that a format gives is known', () => {
  const layouts = ([4, 8] as const).flatMap((wordSize) =>
    [true, false].map((littleEndian) => ({ wordSize, littleEndian })),
  );
  const machines = [
    ...upTo(300).flatMap((machine) => layouts.map((layout) => describeMachine(machine, layout))),
    ...machinesOf('pe-x86-msvc.dll', [...upTo(0x500), 0xa641, 0xa64e], (bytes, machine) =>
      bytes.writeUInt16LE(machine, bytes.readUInt32LE(0x3c) + 4),
    ),
    ...machinesOf('macho-x64', upTo(3 * 20 * 16), (bytes, number) => {
      bytes.writeUInt32LE(((number % 3) << 24) + (Math.floor(number / 3) % 20), 4);
      bytes.writeUInt32LE(Math.floor(number / 60), 8);
    }),
  ];
  const names = new Set(machines.flatMap(({ arch, cpu }) => [arch, cpu]));
  expect([...names]).toEqual(expect.arrayContaining(['ppc64le', 'arm64e', 'machine-0x1']));
  for (const name of names) expect(() => checkArchName(name)).not.toThrow();
});

test.each(['x86_46', 'constructor', 'machine-'])('a scan refuses --arch %s', async (arch) => {
  await expect(scan(tempFolder(), { arch }).next()).rejects.toMatchObject({ code: 'usage' });
});
