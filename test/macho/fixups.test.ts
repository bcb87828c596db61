import { describe, expect, test } from 'vitest';
import { faultOf, imageOf, listRelocations, pack, withField } from '../image/support.js';
import {
  arm64ePointers,
  AT,
  BASE,
  CHAINS_32,
  commandAt,
  CPU,
  generic64Pointers,
  withChains,
  withClassicRelocations,
  withOpcodes,
} from './samples.js';

const list = (bytes: Buffer) => listRelocations(imageOf(bytes));

describe('chained fixups', () => {
  test.each([
    [1, BASE + AT.text, 1],
    [7, AT.text, 2],
    [9, AT.text, 1],
    [10, BASE + AT.text, 2],
    [12, AT.text, 1],
  ])('arm64e pointer format %i', (format, target, step) => {
    expect(list(withChains({ format, pointers: arm64ePointers(target, step) }))).toEqual([
      '11000 chained rebase -> 10800',
      '11008 chained rebase -> 10810',
      '11010 chained bind -> 110f8',
      '11018 chained bind -> imported',
    ]);
  });

  test.each([
    [2, BASE + AT.text, 1, '11108'],
    [6, AT.text, 2, '1110c'],
    [6, AT.text, 3, '1110c'],
  ] as const)('pointer format %i, target %i, import format %i', (format, target, importFormat, bound) => {
    expect(list(withChains({ format, importFormat, pointers: generic64Pointers(target) }))).toEqual([
      '11000 chained rebase -> 10800',
      '11008 chained rebase -> ab00000000010800',
      `11010 chained bind -> ${bound}`,
      '11018 chained bind -> imported',
    ]);
  });

  test('32-bit pointers, with two chains in a page', () => {
    expect(list(withChains(CHAINS_32))).toEqual([
      '11000 chained rebase -> 10800',
      '11004 chained value -> ?',
      '1100c chained bind -> 11108',
    ]);
  });

  test.each([
    ['fixups_version', 0, 4, 1, 'unsupported: has chained fixups of the unknown version 1'],
    ['starts_offset', 4, 4, 0x1000, 'the table of chain starts (4 bytes at 0x3200) runs past'],
    ['imports_offset', 8, 4, 0x1000, 'the table of chained imports (8 bytes at 0x3200) runs past'],
    ['symbols_offset', 12, 4, 0x1000, 'the names of the chained imports (0 bytes at 0x3200) runs past'],
    ['imports_count', 16, 4, 1, 'a fixup binds import 1, but there are only 1'],
    ['imports_format', 20, 4, 4, 'the chained imports have the unknown format 4'],
    ['symbols_format', 24, 4, 1, 'unsupported: has chained imports with compressed names'],
    ['seg_count', 0x20, 4, 99, 'covers 99 segments, but there are only 3'],
    ['size', 0x30, 4, 8, 'the table of chain starts is cut short'],
    ['pointer_format', 0x36, 2, 99, 'unsupported: has chained fixups in the unknown pointer format 99'],
    ['segment_offset', 0x38, 8, 0x100000, 'a relocation is at 0x110000, which is in no segment'],
    ['page_count', 0x44, 2, 2, 'the table of chain starts is cut short'],
    ['name_offset', 0x60, 4, 0xffff0001, 'is outside the names of the chained imports'],
  ] as const)('a corrupt %s', (_, at, width, value, message) => {
    const bytes = withChains({ format: 6, pointers: generic64Pointers(AT.text) });
    expect(faultOf(withField(bytes, AT.table + at, width, value))).toContain(message);
  });
});

describe('opcodes', () => {
  const content = { [AT.data]: pack(Array.from({ length: 32 }, (_, index) => [8, BASE + index])) };

  test('every way to rebase', () => {
    const rebase = [0x11, 0x21, 0, 0x52, 0x41, 0x60, 1, 0x30, 8, 0x70, 8, 0x80, 2, 16, 0x00, 0x51];
    expect(list(withOpcodes({ rebase }, { content }))).toEqual(
      [0, 1, 3, 5, 7, 10].map(
        (index) => `${(0x11000 + 8 * index).toString(16)} rebase -> ${(BASE + index).toString(16)}`,
      ),
    );
  });

  test('every way to bind, and a step backwards', () => {
    const back = [0xe0, ...Array(8).fill(0xff), 0x01];
    const bind = [0x20, 1, 0x40, '_imported\0', 0x51, 0x71, 0x20, 0x90, 0xa0, 8, 0xb1, 0xc0, 2, 8];
    const own = [0x3e, 0x40, '_variable\0', 0x60, 0x7c, 0x71, 0x28, 0x80, ...back, 0x90, 0x00];
    expect(list(withOpcodes({ bind: [...bind, ...own] }))).toEqual([
      ...['11020', '11028', '11038', '11048', '11058'].map((address) => `${address} bind -> imported`),
      '11008 bind -> 110fc',
    ]);
  });

  test('a lazy or weak pointer counts once, with what it is bound to in the end', () => {
    const lazy = [0, 8].flatMap((offset) => [0x71, offset, 0x11, 0x40, '_imported\0', 0x90, 0x00]);
    const weak = [0x40, '_function\0', 0x71, 16, 0x90];
    expect(list(withOpcodes({ rebase: [0x11, 0x21, 0, 0x54], lazy, weak }, { content }))).toEqual([
      '11010 weak bind -> 10810',
      '11000 lazy bind -> imported',
      '11008 lazy bind -> imported',
      '11018 rebase -> 10003',
    ]);
  });

  test('rebases in i386 code', () => {
    const sample = { cpu: CPU.i386, content: { [AT.text]: pack([[4, 0x11100]]) } };
    expect(list(withOpcodes({ rebase: [0x12, 0x20, 0x80, 0x10, 0x51, 0x13, 0x51] }, sample))).toEqual([
      '10800 text rebase -> 11100',
      '10804 text rebase -> ?',
    ]);
  });

  test('the threaded binds of early arm64e', () => {
    const bind = [0xd0, 2, 0x11, 0x40, '_imported\0', 0x90, 0x30, 0x40, '_variable\0', 0x90, 0x71, 0, 0xd1];
    const sample = { cpu: CPU.arm64, content: { [AT.data]: arm64ePointers(BASE + AT.text, 1) } };
    expect(list(withOpcodes({ bind }, sample)).map((line) => line.split(' ').at(-1))).toEqual([
      '10800',
      '10810',
      '110f8',
      'imported',
    ]);
  });

  test.each([
    [{ rebase: [0x90] }, 'the rebase table has the unknown opcode 0x90'],
    [{ bind: [0xe0] }, 'the bind table has the unknown opcode 0xe0'],
    [{ rebase: [0x51] }, 'has a fixup before it names a segment'],
    [{ rebase: [0x29, 0] }, 'names segment 9, which does not exist'],
    [{ rebase: [0x21, 0x80, 0x20, 0x51] }, 'has a fixup 0x1000 bytes into __DATA, past its end'],
    [{ rebase: [0x21, 0x80] }, 'the rebase table is cut short'],
    [{ rebase: [0x30, ...Array(11).fill(0x80)] }, 'has a number of more than 64 bits'],
    [{ lazy: [0x40, '_name'] }, 'the lazy bind table has a name with no end'],
    // With a skip of -8 it would rebase one place four billion times.
    [
      { rebase: [0x21, 0, 0x80, 0xff, 0xff, 0xff, 0xff, 0x0f, 0xf8, ...Array(8).fill(0xff), 1] },
      'limit-exceeded: 4294967295 ',
    ],
    [{ exports: [0, 1, '_a\0', 0] }, 'the export trie loops'],
    [{ exports: [0, 1, '_a\0', 99] }, 'the export trie is cut short'],
  ])('%j is refused', (tables, message) => {
    expect(faultOf(withOpcodes(tables))).toContain(message);
  });
});

describe('classic relocations', () => {
  test.each(['i386', 'x86_64', 'arm', 'ppc', 'ppc64'] as const)('%s', (name) => {
    const wide = name.endsWith('64');
    expect(list(withClassicRelocations(CPU[name]))).toEqual([
      '11800 symbol pointer -> imported',
      `${wide ? 11808 : 11804} symbol pointer -> 10800`,
      `${wide ? 11810 : 11808} symbol pointer -> 11100`,
      '11000 external relocation -> imported',
      '11010 local relocation -> 10804',
      ...(wide ? [] : ['11020 local relocation -> 10808']),
    ]);
  });

  test.each([
    ['indirectsymoff', 56, 'the indirect symbol table (12 bytes'],
    ['nindirectsyms', 60, 'the indirect symbol table (4194304 bytes'],
    ['extreloff', 64, 'the table of external relocations (8 bytes'],
    ['nextrel', 68, 'the table of external relocations (8388608 bytes'],
    ['locreloff', 72, 'the table of local relocations (8 bytes'],
    ['nlocrel', 76, 'the table of local relocations (8388608 bytes'],
  ])('a corrupt %s', (_, at, message) => {
    const bytes = withClassicRelocations(CPU.x86_64);
    expect(faultOf(withField(bytes, commandAt(bytes, 0xb) + at, 4, 0x100000))).toContain(message);
  });
});
