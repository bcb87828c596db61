import fc from 'fast-check';
import { expect, test } from 'vitest';
import { corpusEntries } from '../../corpus/manifest.js';
import { LIMITS } from '../../src/image/limits.js';
import { contains, overlaps, spanAt } from '../../src/image/memory.js';
import { isMarked, StringTable } from '../../src/image/strings.js';
import { symbolTable } from '../../src/image/symbols.js';
import { Reader } from '../../src/io/reader.js';
import { CHUNK_SIZE } from '../../src/io/scratch.js';
import { memorySource } from '../../src/io/source.js';
import { corpusBytes } from '../support/files.js';
import { imagesOf } from './support.js';

function stringTable(text: string): StringTable {
  return new StringTable(new Reader(memorySource(Buffer.from(text, 'latin1'))), 'the names');
}

test('an offset is marked if and only if the name there has a fragment, also across chunks', () => {
  const text = (letters: string, minLength: number, maxLength: number) =>
    fc.string({ unit: fc.constantFrom(...letters), minLength, maxLength, size: 'max' });
  const lead = fc.constantFrom(0, CHUNK_SIZE - 20, CHUNK_SIZE + LIMITS.nameLength - 20);
  fc.assert(
    fc.property(
      lead,
      text('aab\0', 0, 40),
      fc.array(text('ab', 0, 3), { maxLength: 3 }),
      (start, names, fragments) => {
        const table = stringTable('\0'.repeat(start) + names);
        const marks = table.offsetsContaining(fragments) ?? new Uint8Array();
        for (let at = start; at < table.size; at++) {
          const name = table.at(at);
          expect(isMarked(marks, at)).toBe(
            name !== '' && fragments.some((fragment) => name.includes(fragment)),
          );
        }
      },
    ),
    { seed: 1, numRuns: 300 },
  );
});

test('a name with no end is cut', () => {
  expect(stringTable('x'.repeat(100_000)).at(0)).toHaveLength(LIMITS.nameLength);
  expect(stringTable('\0tail').at(1)).toBe('tail');
});

test.each([
  ['x', '250001 matching symbols exceed the limit of 250000'],
  ['x'.repeat(LIMITS.nameLength), 'bytes of matching names exceed the limit'],
])('endless matches are refused (%#)', (name, message) => {
  const table = symbolTable(() => [
    function* () {
      for (;;) yield { name, address: 0n, size: 0, kind: 'other', thumb: false, local: true } as const;
    },
  ]);
  expect(() => table.find(['x'])).toThrow(message);
});

test.each(corpusEntries({ state: 'unpatched' }))(
  'the short cuts of $name agree with the long way',
  ({ name }) => {
    for (const image of imagesOf(corpusBytes(name))) {
      const symbols = [...image.symbols.all()];
      const relocations = [...image.relocations()];
      const keys = (list: typeof symbols) => [
        ...new Set(list.map((symbol) => `${symbol.address} ${symbol.name}`)),
      ];
      const fragments = ['text_', 'main', 'ata_e'];
      const matching = symbols.filter((symbol) =>
        fragments.some((fragment) => symbol.name.includes(fragment)),
      );
      expect(image.symbols.find(fragments).map((symbol) => `${symbol.address} ${symbol.name}`)).toEqual(
        keys(matching),
      );
      for (const range of [
        ...image.segments,
        ...relocations.slice(-3).map(({ address }) => spanAt(address + 1n, 1)),
      ]) {
        expect([...image.symbols.all([range])]).toEqual(
          symbols.filter(({ address }) => contains(range, address)),
        );
        expect([...image.relocations([range])]).toEqual(
          relocations.filter(({ address, size }) => overlaps(range, spanAt(address, size))),
        );
      }
    }
  },
);
