import { describe, expect, test } from 'vitest';
import { TARGETS, type TargetName } from '../../corpus/lib/targets.js';
import { corpusEntries } from '../../corpus/manifest.js';
import { verify } from '../../src/index.js';
import { faultOf, imageOf, listRelocations, symbolNamed, withField, type Width } from '../image/support.js';
import { corpusBytes } from '../support/files.js';

const LIBRARY = corpusBytes('elf-x64-aware.so');
const BARE = corpusBytes('elf-x64-aware.so.embedded-bare');
const OBJECT = corpusBytes('elf-x64-canister.o');
const HUGE = 2 ** 40;

const word = (bytes: Buffer, at: number) => Number(bytes.readBigUInt64LE(at));

/** The offset of the first entry of a table whose 32 bits at `typeAt` are `type`. */
function entryOf(bytes: Buffer, table: number, size: number, typeAt: number, type: number): number {
  let at = table;
  while (bytes.readUInt32LE(at + typeAt) !== type) at += size;
  return at;
}
const program = (type: number, bytes = LIBRARY) => entryOf(bytes, word(bytes, 32), 56, 0, type);
const section = (type: number, bytes = LIBRARY) => entryOf(bytes, word(bytes, 40), 64, 4, type);
const content = (type: number, bytes = LIBRARY) => word(bytes, section(type, bytes) + 24);
const tag = (number: number) => entryOf(BARE, word(BARE, program(2, BARE) + 8), 16, 0, number);

type Corruption = [field: string, at: number, width: Width, value: number, message: string];

function testCorruptions(bytes: Buffer, cases: Corruption[]): void {
  test('is sound to begin with', () => expect(faultOf(bytes)).toBe('no fault'));
  test.each(cases)('with a corrupt %s', (_, at, width, value, message) => {
    expect(faultOf(withField(bytes, at, width, value))).toContain(message);
  });
}

describe('a library', () => {
  const symtab = section(2);
  const lastSymbol = content(2) + word(LIBRARY, symtab + 32) - 24;
  testCorruptions(LIBRARY, [
    ['magic', 1, 1, 0, 'unknown-format: is not an ELF, Mach-O or PE file'],
    ['EI_CLASS', 4, 1, 3, 'malformed: the ELF class is 3, not 1 or 2'],
    ['EI_DATA', 5, 1, 0, 'malformed: the ELF byte order is 0, not 1 or 2'],
    ['EI_VERSION', 6, 1, 2, 'malformed: the ELF version is 2, not 1'],
    ['e_type', 16, 2, 4, 'unsupported: is an ELF core dump'],
    ['e_type', 16, 2, 0, 'unsupported: is an ELF file of type 0'],
    ['e_phoff', 32, 8, HUGE, 'malformed: the program header table ('],
    ['e_shoff', 40, 8, HUGE, 'damage: the section header table ('],
    ['e_phentsize', 54, 2, 32, 'malformed: the program header table has entries of 32 bytes, not 56'],
    ['e_phnum', 56, 2, 0, 'malformed: the ELF file has no loadable segment'],
    ['e_phnum', 56, 2, 2000, 'limit-exceeded: 2000 program headers exceed the limit of 1024'],
    ['e_shentsize', 58, 2, 0, 'damage: the section header table has entries of 0 bytes, not 64'],
    ['e_shnum', 60, 2, 0xfe00, 'damage: the section header table (4161536 bytes'],
    ['e_shstrndx', 62, 2, 999, 'damage: the section name table is section 999, but there are only'],
    ['e_shstrndx', 62, 2, 1, 'damage: the section name table is section 1, which has the wrong type'],
    ['p_offset', program(1) + 8, 8, HUGE, 'at 0x10000000000) runs past the end of the data'],
    ['p_vaddr', program(1) + 16, 8, -1, 'runs past the end of the address space'],
    ['p_filesz', program(1) + 32, 8, HUGE, 'malformed: segment 0 (1099511627776 bytes at 0x0) runs past'],
    ['p_memsz', program(1) + 40, 8, 1, 'bytes in the file but only 1 in memory'],
    [
      "dynamic table's p_vaddr",
      program(2) + 16,
      8,
      HUGE,
      'the dynamic table is at 0x10000000000, which is not loaded',
    ],
    ['sh_name', section(1), 4, 0xffff, 'damage: a name at 0xffff is outside the section name table'],
    ['sh_offset', symtab + 24, 8, HUGE, 'damage: the symbol table ('],
    ['sh_size', symtab + 32, 8, HUGE, 'damage: the symbol table (1099511627776 bytes'],
    ['sh_link', symtab + 40, 4, 999, 'damage: the string table is section 999'],
    ['sh_entsize', symtab + 56, 8, 0, 'damage: the symbol table has entries of 0 bytes, not 24'],
    ['sh_flags', symtab + 8, 8, 0x800, 'damage: the symbol table is compressed'],
    ['sh_addr', section(1) + 16, 8, HUGE, 'disagrees with the program headers'],
    ['sh_type', section(1) + 4, 4, 8, 'disagrees with the program headers'],
    [
      "string table's sh_size",
      word(LIBRARY, 40) + 64 * LIBRARY.readUInt32LE(symtab + 40) + 32,
      8,
      HUGE,
      'damage: the string table (1099511627776 bytes',
    ],
    ['st_name', lastSymbol, 4, 0xffffff, 'damage: a name at 0xffffff is outside the string table'],
    ['n_descsz', content(7) + 4, 4, 100, 'damage: the build ID (100 bytes'],
    [
      'r_sym',
      content(4) + word(LIBRARY, section(4) + 32) - 12,
      4,
      0xffffff,
      "a relocation's symbol 16777215",
    ],
  ]);

  test('may keep its counts in the first section header', () => {
    const first = word(LIBRARY, 40);
    const [programs, sections, names] = [56, 60, 62].map((at) => LIBRARY.readUInt16LE(at));
    const extended = (
      [
        [56, 2, 0xffff],
        [60, 2, 0],
        [62, 2, 0xffff],
        [first + 32, 8, sections],
        [first + 40, 4, names],
        [first + 44, 4, programs],
      ] as const
    ).reduce((bytes, [at, width, value]) => withField(bytes, at, width, value!), LIBRARY);
    expect(verify(extended)).toEqual(verify(LIBRARY));
    expect(faultOf(withField(extended, first + 32, 8, HUGE))).toContain(
      'limit-exceeded: 65535 program headers',
    );
  });

  test('counts a PLT relocation once if the main table covers it too', () => {
    const both = withField(BARE, tag(8) + 8, 8, word(BARE, tag(8) + 8) + word(BARE, tag(2) + 8));
    expect(listRelocations(imageOf(both))).toEqual(listRelocations(imageOf(BARE)));
  });

  test('binds its own functions to itself, and the others to other libraries', () => {
    const image = imageOf(LIBRARY);
    const slot = (name: string) => [...image.relocations()].find(({ symbol }) => symbol === name);
    expect(slot('FIPS_text_start')).toMatchObject({
      kind: 'internal',
      target: symbolNamed(image, 'FIPS_text_start')!.address,
    });
    expect(slot('write')).toMatchObject({ kind: 'import', type: 'R_X86_64_JUMP_SLOT' });
  });

  test('has sections that only the loader writes', () => {
    const writable = (wanted: string) =>
      imageOf(LIBRARY).sections.find(({ name }) => name === wanted)!.writable;
    expect([writable('.dynamic'), writable('.data')]).toEqual([false, true]);
  });
});

describe('a library with no section headers', () => {
  const gnuHash = word(BARE, tag(0x6ffffef5) + 8);
  testCorruptions(BARE, [
    ['DT_SYMTAB', tag(6) + 8, 8, HUGE, 'the DT_SYMTAB table is at 0x10000000000, which is not loaded'],
    ['DT_SYMENT', tag(11) + 8, 8, 16, 'the DT_SYMTAB table has entries of 16 bytes, not 24'],
    ['DT_STRTAB', tag(5), 8, 99, 'the dynamic table lacks DT_STRTAB'],
    ['DT_STRSZ', tag(10) + 8, 8, HUGE, 'the DT_STRTAB table (1099511627776 bytes'],
    ['DT_RELA', tag(7) + 8, 8, HUGE, 'the DT_RELA table is at 0x10000000000'],
    ['DT_RELASZ', tag(8), 8, 99, 'the dynamic table lacks DT_RELASZ'],
    ['DT_RELASZ', tag(8) + 8, 8, 25, 'a relocation table has 25 bytes, which is no multiple of 24'],
    ['DT_RELAENT', tag(9) + 8, 8, 0, 'the DT_RELA table has entries of 0 bytes, not 24'],
    ['DT_PLTRELSZ', tag(2) + 8, 8, HUGE, 'the DT_JMPREL table (1099511627776 bytes'],
    ['DT_PLTREL', tag(20) + 8, 8, 1, 'DT_PLTREL is 1, neither DT_REL nor DT_RELA'],
    ['nbuckets', gnuHash, 4, 0xffffffff, 'the DT_GNU_HASH table (17179869180 bytes'],
    ['bloom size', gnuHash + 8, 4, 0xffffff, 'the DT_GNU_HASH table ('],
    ['symoffset', gnuHash + 4, 4, 0xffffff, 'the DT_SYMTAB table (402653160 bytes'],
  ]);

  test('has the symbols, relocations and build ID that it had with them', () => {
    const [bare, stripped] = [imageOf(BARE), imageOf(corpusBytes('elf-x64-aware.so.embedded-stripped'))];
    expect(bare.sections).toEqual([]);
    expect(symbolNamed(bare, 'FIPS_text_start')).toBeDefined();
    expect([...bare.symbols.all()]).toEqual([...stripped.symbols.all()]);
    expect(listRelocations(bare)).toEqual(listRelocations(stripped));
    expect(bare.buildId()).toBe(stripped.buildId());
  });
});

describe('an object', () => {
  const rela = section(4, OBJECT);
  const lastSymbol = content(2, OBJECT) + word(OBJECT, section(2, OBJECT) + 32) - 24;
  testCorruptions(OBJECT, [
    ['sh_offset', section(1, OBJECT) + 24, 8, HUGE, 'at 0x10000000000) runs past'],
    ['sh_link', rela + 40, 4, 0, 'is section 0, which has the wrong type'],
    ['sh_info', rela + 44, 4, 999, 'is for section 999, which does not exist'],
    ['sh_entsize', rela + 56, 8, 1, 'has entries of 1 bytes, not 24'],
    ['st_shndx', lastSymbol + 6, 2, 999, 'is in section 999, but there are only'],
  ]);

  test('has file offsets for addresses', () => {
    const { address } = symbolNamed(imageOf(OBJECT), 'FIPS_rodata_start')!;
    expect(Number(address)).toBe(OBJECT.indexOf('SPIFdor__atarats'));
  });
});

test('a debug file has the symbols and build ID of its program, and no module', () => {
  const [program, debug] = [
    imageOf(corpusBytes('elf-x64-aware')),
    imageOf(corpusBytes('elf-x64-aware.debug')),
  ];
  expect([program.debugOnly, debug.debugOnly, debug.buildId()]).toEqual([false, true, program.buildId()]);
  expect(debug.symbols.find(['FIPS_'])).toEqual(program.symbols.find(['FIPS_']));
  expect(verify(corpusBytes('elf-x64-aware.debug')).status).toBe('no-module');
});

test('Thumb functions have even addresses, and mapping symbols are left out', () => {
  const [thumb, arm] = [imageOf(corpusBytes('elf-thumb-aware')), imageOf(corpusBytes('elf-arm-aware'))];
  expect([thumb, arm].map((image) => symbolNamed(image, 'FIPS_text_startX')!.thumb)).toEqual([true, false]);
  expect(symbolNamed(thumb, 'FIPS_text_startX')!.address % 2n).toBe(0n);
  expect(corpusBytes('elf-thumb-aware').includes('\0$t\0')).toBe(true);
  expect(thumb.symbols.find(['$'])).toEqual([]);
});

test('only big-endian ppc64 has function descriptors', () => {
  const uses = (name: string) => imageOf(corpusBytes(`elf-${name}-aware`)).usesFunctionDescriptors;
  expect(['ppc64', 'ppc64le', 'ppc'].map(uses)).toEqual([true, false, false]);
});

test.each(corpusEntries({ format: 'elf', symbols: 'all' }).filter(({ type }) => type !== 'debug'))(
  '$name has the CPU and kind that it was built for',
  ({ name, type, target }) => {
    const image = imageOf(corpusBytes(name));
    expect(image.arch).toBe(TARGETS[target as TargetName].arch);
    expect(image.kind).toBe(type === 'shared' ? 'library' : type === 'object' ? 'object' : 'executable');
    expect(image.placement.moves).toBe(['static', 'static-libc', 'exe'].includes(type) ? 'never' : 'always');
  },
);
