import { expect, test } from 'vitest';
import { corpusModule } from '../../corpus/manifest.js';
import { imageOf, withField } from '../image/support.js';
import { corpusBytes } from '../support/files.js';
import { onlyModule } from '../support/reports.js';
import { placesIn } from './samples.js';

/** No toolchain here targets Windows CE. Its modules have the markers of this DLL, which need no decoder. */

const NAME = 'pe-x86-msvc.dll.embedded';
const DLL = corpusBytes(NAME);
const { coff, table } = placesIn(DLL);
const BASE_RELOCATIONS = 5;

test.each([
  [0x1c0, 'arm'],
  [0x1c2, 'arm'],
  [0x166, 'mipsel'],
  [0x169, 'mipsel'],
  [0x266, 'mipsel'],
  [0x366, 'mipsel'],
  [0x466, 'mipsel'],
  [0x1a2, 'sh3'],
  [0x1a6, 'sh4'],
])('machine %d is %s, and its module is found', (machine, arch) => {
  expect(onlyModule(withField(DLL, coff, 2, machine))).toMatchObject({
    arch,
    status: 'valid',
    computed: corpusModule(NAME).digest,
  });
});

/** For MIPS, with each HIGHLOW made into another type. */
function withRelocationType(type: number): Buffer {
  const bytes = withField(DLL, coff, 2, 0x166);
  for (
    let block = table(BASE_RELOCATIONS);
    bytes.readUInt32LE(block + 4) > 0;
    block += bytes.readUInt32LE(block + 4)
  ) {
    for (let at = block + 8; at < block + bytes.readUInt32LE(block + 4); at += 2) {
      const entry = bytes.readUInt16LE(at);
      if (entry !== 0) bytes.writeUInt16LE((type << 12) | (entry & 0xfff), at);
    }
  }
  return bytes;
}

test.each([
  [1, 'HIGH'],
  [2, 'LOW'],
  [4, 'HIGHADJ'],
  [5, 'MIPS_JMPADDR'],
  [9, 'MIPS_JMPADDR16'],
])('base relocation %d is %s, and changes nothing at the preferred base', (type, name) => {
  expect(onlyModule(withRelocationType(type)).findings).toContainEqual({
    code: 'relocation-in-range',
    severity: 'warning',
    message: expect.stringContaining(`(IMAGE_REL_BASED_${name})`),
  });
});

test('HIGHADJ takes the next entry as its low half', () => {
  const count = (type: number) =>
    [...imageOf(withRelocationType(type)).relocations()].filter(({ when }) => when === 'moved').length;
  expect(count(4)).toBeLessThan(0.6 * count(2));
});
