import { describe, expect, test } from 'vitest';
import { isMapped, readMemory, spanAt } from '../../src/image/memory.js';
import { faultOf, imageOf, listRelocations, symbolNamed, withField } from '../image/support.js';
import { corpusBytes } from '../support/files.js';
import { placesIn } from './samples.js';

const MINGW = corpusBytes('pe-x86-mingw.exe');
const { coff, optional, section, directory, table, offsetOf } = placesIn(MINGW);
const FAR = 0x10000000;

describe('a corrupt field', () => {
  const symbols = MINGW.readUInt32LE(coff + 8);
  const strings = symbols + 18 * MINGW.readUInt32LE(coff + 12);
  test.each([
    ['e_magic', 0, 1, 0, 'unknown-format'],
    ['e_lfanew', 0x3c, 4, FAR, 'unknown-format'],
    ['signature, as in a 16-bit program', coff - 4, 2, 0x454e, 'unknown-format'],
    ['NumberOfSections', coff + 2, 2, 1000, 'malformed: the section table (40000 bytes'],
    [
      'NumberOfSections',
      coff + 2,
      2,
      0xffff,
      'limit-exceeded: 65535 sections of an image exceed the limit of 1024',
    ],
    ['NumberOfSymbols', coff + 12, 4, FAR, 'damage: the COFF s'],
    ['SizeOfOptionalHeader', coff + 16, 2, 8, 'malformed: the optional header is cut short'],
    ['Magic', optional, 2, 0x107, 'malformed: the optional header has the magic number 0x107'],
    ['ImageBase', optional + 28, 4, 0xffffff00, 'runs past the end of the address space'],
    ['SectionAlignment', optional + 32, 4, 0, 'malformed: the section alignment is 0, not a power of two'],
    [
      'export table address',
      directory(0),
      4,
      FAR,
      'malformed: the export table is at 0x10400000, which is not loaded',
    ],
    ['import table address', directory(1), 4, FAR, 'malformed: the import table is at 0x10400000'],
    [
      'relocation table address',
      directory(5),
      4,
      FAR,
      'malformed: the base relocation table is at 0x10400000',
    ],
    [
      'relocation table size',
      directory(5) + 4,
      4,
      FAR,
      'malformed: the base relocation table (268435456 bytes',
    ],
    ['VirtualSize', section(0) + 8, 4, FAR, 'malformed: .text and .data overlap'],
    ['VirtualAddress', section(1) + 12, 4, 0x1000, 'malformed: .text and .data overlap at 0x401000'],
    ['PointerToRawData', section(0) + 20, 4, FAR, 'malformed: section .text ('],
    ['SectionNumber', symbols + 12, 2, 99, 'damage: a symbol is in section 99'],
    ['string table size', strings, 4, FAR, 'damage: the COFF string table (268435456 bytes'],
    ['string table size', strings, 4, 4, 'is outside the COFF string table, which has 4 bytes'],
    ['Address Table Entries', table(0) + 20, 4, FAR, 'malformed: the export address table (1073741824 bytes'],
    ['Number of Name Pointers', table(0) + 24, 4, FAR, 'malformed: the export name table (1073741824 bytes'],
    ['Ordinal Table RVA', table(0) + 36, 4, FAR, 'malformed: the export ordinal table is at'],
    [
      'export ordinal',
      offsetOf(MINGW.readUInt32LE(table(0) + 36)),
      2,
      999,
      'malformed: export 0 has ordinal 999',
    ],
    [
      'export name pointer',
      offsetOf(MINGW.readUInt32LE(table(0) + 32)),
      4,
      FAR,
      'malformed: an export name is at',
    ],
    ['Import Lookup Table RVA', table(1), 4, FAR, 'malformed: an import lookup table is at'],
    ['Page RVA', table(5), 4, FAR, 'which is in no segment'],
    ['Block Size', table(5) + 4, 4, 4, 'malformed: a block of base relocations has the impossible size 4'],
    ['Block Size', table(5) + 4, 4, FAR, 'malformed: a block of base relocations (268435456 bytes'],
  ] as const)('%s', (_, at, width, value, message) => {
    expect(faultOf(withField(MINGW, at, width, value))).toContain(message);
  });

  test('that the loader ignores is no fault', () => {
    expect(faultOf(withField(MINGW, optional + 92, 4, FAR))).toBe('no fault');
    expect(faultOf(MINGW.subarray(0, symbols))).toBe('no fault');
  });
});

describe('a section in memory', () => {
  const [virtualSize, , rawSize, rawOffset] = [8, 12, 16, 20].map((at) =>
    MINGW.readUInt32LE(section(0) + at),
  ) as [number, number, number, number];
  const start = 0x401000n;
  const raw = MINGW.subarray(rawOffset, rawOffset + rawSize);
  const mapped = Buffer.concat([raw], Math.ceil(virtualSize / 0x1000) * 0x1000);
  const memoryOf = (bytes: Buffer) => readMemory(imageOf(bytes), start, mapped.length);

  test('is its raw data, then zeros up to the next section', () => {
    expect(memoryOf(MINGW)).toEqual(mapped);
    expect(isMapped(imageOf(MINGW), spanAt(start, mapped.length + 16))).toBe(true);
  });

  test('has the raw bytes that lie past its VirtualSize', () => {
    expect(rawSize).toBeGreaterThan(virtualSize);
    expect(memoryOf(withField(MINGW, rawOffset + rawSize - 1, 1, 0xcc))![rawSize - 1]).toBe(0xcc);
  });

  test('is as long as its raw data if VirtualSize is 0', () => {
    expect(memoryOf(withField(MINGW, section(0) + 8, 4, 0))).toEqual(mapped);
  });

  test('is read in whole sectors', () => {
    expect(memoryOf(withField(MINGW, section(0) + 16, 4, rawSize - 0x1ff))).toEqual(mapped);
    expect(
      memoryOf(
        withField(withField(MINGW, section(0) + 16, 4, rawSize - 16), section(0) + 20, 4, rawOffset + 16),
      ),
    ).toEqual(mapped);
  });

  test('takes no more raw data than its pages hold', () => {
    const longer = memoryOf(withField(MINGW, section(0) + 16, 4, FAR));
    expect(longer).toEqual(MINGW.subarray(rawOffset, rawOffset + mapped.length));
  });
});

test('a long section name comes from the string table', () => {
  const strings = MINGW.readUInt32LE(coff + 8) + 18 * MINGW.readUInt32LE(coff + 12);
  const bytes = Buffer.from(MINGW);
  bytes.write(`/${MINGW.indexOf('_FIPS_rodata_start\0', strings) - strings}`.padEnd(8, '\0'), section(0));
  expect(imageOf(bytes).sections[0]!.name).toBe('_FIPS_rodata_start');
});

test.each([
  ['a DLL marked for ASLR', 0x2000, 0x40, 'always'],
  ['another DLL', 0x2000, 0, 'maybe'],
  ['a DLL whose relocations are stripped', 0x2001, 0x40, 'never'],
  ['a program marked for ASLR', 0, 0x40, 'always'],
  ['another program', 0, 0, 'never'],
])('whether %s moves', (_, characteristics, dllCharacteristics, moves) => {
  const bytes = withField(
    withField(MINGW, coff + 18, 2, characteristics),
    optional + 70,
    2,
    dllCharacteristics,
  );
  expect(imageOf(bytes).placement).toEqual({ base: 0x400000n, moves });
});

test('i386 names lose their underscore, and short names are found too', () => {
  const image = imageOf(MINGW);
  expect(readMemory(image, symbolNamed(image, 'FIPS_rodata_start')!.address, 16)!.toString()).toBe(
    'SPIFdor__atarats',
  );
  const short = [...image.symbols.all()].filter(({ name }) => name.length < 8);
  expect(short.length).toBeGreaterThan(0);
  for (const symbol of short) expect(image.symbols.find([symbol.name])).toContainEqual(symbol);
});

test('imports are relocations', () => {
  expect(listRelocations(imageOf(MINGW)).join('\n')).toMatch(/import address -> _exit$/m);
});

test('an object has file offsets for addresses', () => {
  const bytes = corpusBytes('pe-x64-canister.o');
  const image = imageOf(bytes);
  expect(image).toMatchObject({ format: 'pe', kind: 'object', arch: 'x86_64' });
  expect(Number(symbolNamed(image, 'FIPS_rodata_start')!.address)).toBe(bytes.indexOf('SPIFdor__atarats'));
  expect(faultOf(withField(bytes, 8, 4, FAR))).toMatch(/^unknown-format/);
});
