import { expect, test } from 'vitest';
import { androidEntries, relrAddresses } from '../../src/elf/relocation-tables.js';
import { relocationBudget } from '../../src/image/relocations.js';
import { Reader } from '../../src/io/reader.js';
import { memorySource } from '../../src/io/source.js';
import { pack } from '../image/support.js';

const everything = () => true;

function table(bytes: Buffer, wordSize: 4 | 8 = 8, littleEndian = true): Reader {
  return new Reader(memorySource(bytes), { wordSize, littleEndian });
}

function android(numbers: number[], magic = 'APS2') {
  const reader = table(Buffer.concat([Buffer.from(magic), Buffer.from(numbers)]));
  const spend = relocationBudget(table(Buffer.alloc(4096)));
  return [...androidEntries(reader, { machine: 62, hasAddends: true }, everything, spend)];
}

test.each([4, 8] as const)('RELR bitmaps of %i bytes continue one another', (size) => {
  const top = 1n << BigInt(8 * size - 1);
  const words = pack(
    [0x1000n, top | 0b101n, 0b11n, 0x9000n, 1n].map((word) => [size, word]),
    false,
  );
  const indexes = [0, 2, 8 * size - 1, 8 * size];
  expect([...relrAddresses(table(words, size, false), everything)]).toEqual([
    ...indexes.map((index) => BigInt(0x1000 + size * index)),
    0x9000n,
  ]);
});

test('RELR cannot start with a bitmap', () => {
  expect(() => [...relrAddresses(table(pack([[8, 3]])), everything)]).toThrow('starts with a bitmap');
});

test("Android's groups share a stride, a type or an addend", () => {
  const groups = [
    [2, 0b1111, 8, 8, 5], // Everything is shared.
    [2, 0b1001, 8, 4, 1, 0x7c, 0x7f], // Each has its own offset and addend, the second's both negative.
    [1, 0b0000, 16, 6], // No addend, which resets it.
  ];
  expect(
    android([5, 0x20, ...groups.flat()]).map(({ offset, type, addend }) => [offset, type, addend]),
  ).toEqual([
    [0x28n, 8, 5n],
    [0x30n, 8, 5n],
    [0x34n, 8, 6n],
    [0x30n, 8, 5n],
    [0x40n, 6, 0n],
  ]);
});

test.each([
  [[1, 0], 'APS1', 'does not start with APS2'],
  [[1, 0, 2, 0], 'APS2', 'has a group of 2 entries, with only 1 left'],
  [[1, 0, 1, 0], 'APS2', 'is cut short'],
  [[1, 0, 0, 0, 0, 0], 'APS2', 'is cut short'],
  [[0xff, 0xff, 0xff, 0x3f, 0], 'APS2', '134217727 relocations exceed the limit of 1024'],
])("Android's table %j after %s is refused", (numbers, magic, message) => {
  expect(() => android(numbers, magic)).toThrow(message);
});
