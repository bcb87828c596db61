import { describe, expect, test } from 'vitest';
import { fileOffsetOf } from '../../src/image/memory.js';
import { faultOf, imageOf, imagesOf, pack, symbolNamed, withField } from '../image/support.js';
import { AT, BASE, commandAt, CPU, fat, machO, withOpcodes } from './samples.js';

describe('an image', () => {
  test.each([
    ['i386', CPU.i386, 3],
    ['x86_64', CPU.x86_64, 0x80000003],
    ['armv7s', CPU.arm, 11],
    ['aarch64', CPU.arm64, 0],
    ['arm64e', CPU.arm64, 0x80000002],
    ['ppc', CPU.ppc, 0],
    ['ppc64', CPU.ppc64, 0],
  ])('for %s', (arch, cpu, subtype) => {
    const image = imageOf(machO({ cpu, subtype }));
    expect(image).toMatchObject({ arch, kind: 'library', placement: { base: 0x10000n, moves: 'always' } });
    expect(image.segments.map(({ name }) => name)).toEqual(['__TEXT', '__DATA']);
    expect([...image.symbols.all()]).toEqual([
      { name: 'local', address: 0x10800n, size: 0, kind: 'function', thumb: false, local: true },
      {
        name: 'function',
        address: 0x10810n,
        size: 0,
        kind: 'function',
        thumb: cpu === CPU.arm,
        local: false,
      },
      { name: 'variable', address: 0x11100n, size: 0, kind: 'object', thumb: false, local: false },
    ]);
  });

  test('of a program that is not position-independent starts at its thread state', () => {
    const registers = [...Array(10).fill(0), BASE + AT.text, ...Array(5).fill(0)];
    const image = imageOf(machO({ cpu: CPU.i386, fileType: 2, commands: [[5, 1, 16, ...registers]] }));
    expect(image).toMatchObject({ kind: 'executable', entryPoint: 0x10800n, placement: { moves: 'never' } });
  });

  test('is encrypted only if its cryptid says so', () => {
    const encrypted = (id: number) => imageOf(machO({ commands: [[0x2c, 0x400, 0x600, id, 0]] })).encrypted;
    expect(encrypted(1)).toEqual([{ start: 0x10400n, end: 0x10a00n }]);
    expect(encrypted(0)).toEqual([]);
    expect(faultOf(machO({ commands: [[0x2c, 0x400, 0x10000, 1, 0]] }))).toContain('the encrypted range');
  });

  test('takes exports from the trie, but not those of other libraries', () => {
    const root = [0, 2, '_thumb\0', 17, '_else\0', 22];
    const exports = [...root, 3, 0, 0xa1, 0x10, 0, 3, 8, 1, 0, 0];
    const image = imageOf(withOpcodes({ exports }, { cpu: CPU.arm }));
    expect(symbolNamed(image, 'thumb')).toMatchObject({ address: 0x10820n, thumb: true, kind: 'function' });
    expect(image.symbols.find(['else'])).toEqual([]);
  });

  const bytes = machO();
  const [segment, symtab] = [commandAt(bytes, 0x19), commandAt(bytes, 0x2)];
  test.each([
    ['magic', 0, 4, 0xfeedfac0, 'unknown-format'],
    ['filetype', 12, 4, 4, 'unsupported: is a Mach-O core dump'],
    ['filetype', 12, 4, 99, 'unsupported: is a Mach-O file of type 99'],
    ['ncmds', 16, 4, 5, 'malformed: the table of load commands is cut short'],
    ['ncmds', 16, 4, 70_000, 'limit-exceeded: 70000 load commands exceed the limit of 65536'],
    ['sizeofcmds', 20, 4, 0x10000, 'malformed: the table of load commands (65536 bytes at 0x20) runs past'],
    ['sizeofcmds', 20, 4, 0xffffffff, 'limit-exceeded: 4294967295 bytes of load commands'],
    ['cmd', segment, 4, 0x2, 'malformed: there is more than one LC_SYMTAB'],
    ['cmdsize', segment + 4, 4, 0, 'malformed: load command 0 has the impossible size 0'],
    ['cmdsize', segment + 4, 4, 0x10000, 'malformed: the table of load commands is cut short'],
    ['vmaddr', segment + 24, 8, 0x10800, 'malformed: __TEXT and __DATA overlap at 0x11000'],
    [
      'vmaddr',
      segment + 24,
      8,
      -1,
      'malformed: __TEXT at 0xffffffffffffffff runs past the end of the address space',
    ],
    ['vmsize', segment + 32, 8, 16, 'malformed: __TEXT has 4096 bytes in the file but only 16 in memory'],
    ['fileoff', segment + 40, 8, 0x2800, 'malformed: __TEXT (4096 bytes at 0x2800) runs past'],
    ['filesize', segment + 48, 8, 2n ** 40n, 'malformed: __TEXT (1099511627776 bytes at 0x0) runs past'],
    ['nsects', segment + 64, 4, 2, 'malformed: LC_SEGMENT_64 is cut short'],
    ['nsects', segment + 64, 4, 0xffffffff, 'limit-exceeded: 4294967295 sections'],
    ['symoff', symtab + 8, 4, 0x3000, 'malformed: the symbol table (64 bytes at 0x3000) runs past'],
    ['nsyms', symtab + 12, 4, 0xffffffff, 'malformed: the symbol table (68719476720 bytes'],
    ['stroff', symtab + 16, 4, 0x3000, 'malformed: the string table (38 bytes at 0x3000) runs past'],
    ['strsize', symtab + 20, 4, 2, 'damage: a name at 0x8 is outside the string table'],
    ['n_sect', AT.symbols + 5, 1, 9, 'damage: symbol 0 is in section 9, but there are only 3'],
  ] as const)('with a corrupt %s', (_, at, width, value, message) => {
    expect(faultOf(withField(bytes, at, width, value))).toContain(message);
  });

  test('that is cut short', () => {
    expect(faultOf(bytes.subarray(0, 0x2800))).toContain(
      'malformed: __LINKEDIT (4096 bytes at 0x2000) runs past',
    );
  });
});

describe('a fat file', () => {
  const slices = [machO({ cpu: CPU.ppc }), machO()];

  test.each([false, true])('gives every slice (64-bit table: %s)', (wide) => {
    const images = imagesOf(fat(slices, wide));
    expect(images.map((image) => [image.arch, fileOffsetOf(image, 0x10800n)])).toEqual([
      ['ppc', 0x1800],
      ['x86_64', 0x4800],
    ]);
  });

  test.each([45, 52, 0xffff0041])('is not a Java class of version %i', (version) => {
    const header = pack(
      [
        [4, 0xcafebabe],
        [4, version],
        [2, 30],
      ],
      false,
    );
    expect(faultOf(Buffer.concat([header, Buffer.from('\x0a\0\x06\0\x0f\x09java/lang/Object')]))).toMatch(
      /^unknown-format/,
    );
  });

  test('of static archives is unsupported', () => {
    expect(faultOf(fat([Buffer.from('!<arch>\n')]))).toMatch(
      /^unsupported: is a fat static archive; use the program/,
    );
  });

  test.each([
    ['nfat_arch', 4, 0, 'malformed: the fat file has no slices'],
    ['nfat_arch', 4, 3, 'malformed: slice 2 overlaps the table of slices'],
    ['nfat_arch', 4, 1000, 'limit-exceeded: 1000 slices exceed the limit of 128'],
    ['offset', 16, 0x7000, 'malformed: slice 0 (12288 bytes at 0x7000) runs past'],
    ['offset', 16, 0x800, 'malformed: slice 0 is not a Mach-O image'],
    ['offset', 36, 0x1000, 'malformed: slice 1 overlaps slice 0'],
    ['size', 20, 0x1000, 'malformed: __DATA (4096 bytes at 0x2000) runs past the end of the data at 0x2000'],
  ])('with a corrupt %s', (_, at, value, message) => {
    expect(faultOf(withField(fat(slices), at, 4, value, false))).toContain(message);
  });
});
