import { expect, test } from 'vitest';
import { faultOf, imageOf, pack, type Field } from '../image/support.js';
import { corpusBytes } from '../support/files.js';
import { placesIn } from './samples.js';

const DLL = corpusBytes('dynamic-value-relocation/module.dll');
const LOAD_CONFIGURATION = 10;
const PAGE = 0x1000;

const sizeOf = (fields: Field[]) => pack(fields).length;
const block = (...entries: Field[]): Field[] => [[4, PAGE], [4, 8 + sizeOf(entries)], ...entries];
const version1 = (symbol: number | bigint, fixups: Field[]): Field[] => [
  [8, symbol],
  [4, sizeOf(fixups)],
  ...fixups,
];

/** The DLL with another table, in the padding of its last section. */
function withTable(version: number, entries: Field[]): Buffer {
  const bytes = Buffer.from(DLL);
  const { coff, section, table } = placesIn(bytes);
  const count = bytes.readUInt16LE(coff + 2);
  const offset = 0x100;
  bytes.set(
    pack([
      [4, offset],
      [2, count],
    ]),
    table(LOAD_CONFIGURATION) + 0xe0,
  );
  bytes.set(
    pack([[4, version], [4, sizeOf(entries)], ...entries]),
    bytes.readUInt32LE(section(count - 1) + 20) + offset,
  );
  return bytes;
}

function sitesOf(bytes: Buffer): string[] {
  const image = imageOf(bytes);
  return [...image.relocations()]
    .filter(({ when }) => when === 'some-systems')
    .map(
      ({ address, size, type }) =>
        `${type.slice('IMAGE_DYNAMIC_RELOCATION_'.length)} ${(address - image.placement.base).toString(16)}+${size}`,
    );
}

test('ARM64X fixups have lengths of their own', () => {
  const [zeros, value, delta]: Field[][] = [
    [[2, 0xc010]],
    [
      [2, 0xd020],
      [8, -1],
    ],
    [
      [2, 0x2030],
      [2, 5],
    ],
  ];
  expect(sitesOf(withTable(1, version1(6, block(...zeros!, ...value!, ...delta!))))).toEqual([
    'ARM64X 1010+8',
    'ARM64X 1020+8',
    'ARM64X 1030+4',
  ]);
});

test("retpoline's kinds, and an address in the kernel, follow one another", () => {
  const entries = [
    ...version1(3, block([4, 0x2010])),
    ...version1(4, block([2, 0x1020], [2, 0])),
    ...version1(5, block([2, 0x3030], [2, 0])),
    ...version1(0xfffff68000000000n, block([2, 0x40], [2, 0])),
  ];
  expect(sitesOf(withTable(1, entries))).toEqual([
    'GUARD_IMPORT_CONTROL_TRANSFER 1010+12',
    'GUARD_INDIR_CONTROL_TRANSFER 1020+6',
    'GUARD_SWITCHTABLE_BRANCH 1030+5',
    'VALUE 1040+8',
  ]);
});

test('an overridden function has its call sites after its alternatives', () => {
  const sites = block([2, 0x1050], [2, 0]);
  const override: Field[] = [[4, 0x1200], [4, 0], [4, 4], [4, sizeOf(sites)], [4, 0x1300], ...sites];
  expect(sitesOf(withTable(1, version1(7, [[4, sizeOf(override)], ...override, [4, 1], [4, 0]])))).toEqual([
    'FUNCTION_OVERRIDE 1050+4',
  ]);
});

test('version 2 has headers of their own size, and a later version is passed over', () => {
  const fixups = block([2, 0x8010], [2, 0]);
  const entry: Field[] = [[4, 24], [4, sizeOf(fixups)], [8, 6], [4, 0], [4, 0], ...fixups];
  expect(sitesOf(withTable(2, entry))).toEqual(['ARM64X 1010+4']);
  expect(sitesOf(withTable(3, entry))).toEqual([]);
});

test('an entry that passes the end of its table is named', () => {
  expect(
    faultOf(
      withTable(1, [
        [8, 6],
        [4, 4096],
      ]),
    ),
  ).toContain('malformed: the dynamic value relocation table (4096 bytes');
});
