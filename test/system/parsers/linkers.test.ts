import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import type { Image } from '../../../src/image/image.js';
import { spanAt } from '../../../src/image/memory.js';
import { imageOf, symbolNamed } from '../../image/support.js';
import { tempFolder } from '../../support/files.js';
import { mustRun } from '../../support/run.js';
import { compareWithLlvm } from './llvm.js';

const SAMPLE = fileURLToPath(new URL('sample.c', import.meta.url));

/** Runs command lines in a new folder that holds sample.c, and returns a way to read what they made. */
function build(commands: string[], files: Record<string, string> = {}) {
  const cwd = tempFolder();
  for (const [name, text] of Object.entries({ 'sample.c': readFileSync(SAMPLE), ...files })) {
    writeFileSync(join(cwd, name), text);
  }
  for (const command of commands) {
    const [tool, ...args] = command.trim().split(/ +/);
    mustRun(tool!, args, { cwd });
  }
  return (name: string): Image => {
    const image = imageOf(readFileSync(join(cwd, name)));
    compareWithLlvm(join(cwd, name), image);
    return image;
  };
}

/** The source says what each pointer holds, so this needs no other tool's opinion. */
function expectPointers(image: Image, names: Image = image): void {
  const at = (name: string) => {
    const { address, thumb } = symbolNamed(names, name)!;
    return thumb ? address | 1n : address;
  };
  const held = (address: bigint) => [...image.relocations([spanAt(address, 1)])];
  const targets = {
    to_exported: at('exported_array') + 12n,
    to_private: at('private_array') + 20n,
    to_zero_filled: at('zero_filled') + 28n,
    to_function: at('exported_function'),
  };
  for (const [pointer, target] of Object.entries(targets)) {
    expect(held(at(pointer)), pointer).toMatchObject([
      { kind: 'internal', target, size: image.layout.wordSize },
    ]);
  }
  if (image.format !== 'pe') {
    expect(held(at('to_weak'))).toMatchObject([{ kind: 'internal', target: at('weak_function') }]);
    expect(held(at('to_imported'))).toMatchObject([{ kind: 'import', symbol: 'imported' }]);
  }
  const run = [...image.relocations([spanAt(at('run'), 1024 * image.layout.wordSize)])];
  expect(run.map(({ target }) => Number(target! - at('private_array'))).sort()).toEqual([
    ...Array(512).fill(0),
    ...Array(64).fill(4),
  ]);
}

describe('ELF', () => {
  const GNU = [
    'x86_64-linux-gnu',
    'i686-linux-gnu',
    'arm-linux-gnueabihf',
    'aarch64-linux-gnu',
    'powerpc-linux-gnu',
    'powerpc64-linux-gnu',
    'powerpc64le-linux-gnu',
    'mips-linux-gnu',
    'mips64el-linux-gnuabi64',
    'sparc64-linux-gnu',
    's390x-linux-gnu',
    'riscv64-linux-gnu',
  ];

  test.each(GNU)('a library and its object by GNU tools for %s', (target) => {
    const read = build([
      `${target}-gcc -fPIC -c sample.c`,
      `${target}-gcc -shared -nostdlib sample.o -o default.so`,
      `${target}-gcc -shared -nostdlib sample.o -o sysv.so -Wl,--hash-style=sysv`,
      'llvm-objcopy-19 --strip-sections default.so default.bare',
      'llvm-objcopy-19 --strip-sections sysv.so sysv.bare',
      `${target}-strip default.so -o default.stripped`,
    ]);
    expectPointers(read('sample.o'));
    for (const name of ['default', 'sysv']) {
      const full = read(`${name}.so`);
      expectPointers(full);
      const bare = read(`${name}.bare`);
      expectPointers(bare, full);
      expect(bare.sections).toEqual([]);
      expect([...bare.symbols.all()]).toEqual([...full.symbols.all()].slice(-[...bare.symbols.all()].length));
      expect([...bare.symbols.all()]).toHaveLength([...read('default.stripped').symbols.all()].length);
    }
  });

  const PACKINGS = ['relr', 'android', 'android+relr', 'relr --use-android-relr-tags'];
  const LLD = [
    'x86_64-linux',
    'i386-linux',
    'thumbv7-linux',
    'aarch64-linux',
    'aarch64_be-linux',
    'armebv7-linux',
  ];

  test.each(LLD)('packed relocations for %s', (target) => {
    const read = build([
      `clang-19 --target=${target} -fPIC -c sample.c`,
      ...PACKINGS.map(
        (packing, index) => `ld.lld-19 -shared sample.o -o ${index}.so --pack-dyn-relocs=${packing}`,
      ),
    ]);
    PACKINGS.forEach((_, index) => expectPointers(read(`${index}.so`)));
  });

  test.each(['mips-linux-gnu', 'mips64el-linux-gnuabi64'])(
    'the implicit relocations of the GOT on %s',
    (target) => {
      const folder = tempFolder();
      const path = join(folder, 'sample.so');
      mustRun(`${target}-gcc`, ['-shared', '-fPIC', '-nostdlib', SAMPLE, '-o', path]);
      const [, entries] = mustRun('readelf', ['-A', '-W', path]).split('Local entries:');
      const theirs = [...entries!.matchAll(/^ +([0-9a-f]{8,16}) +-?\d+\(gp\) ([0-9a-f]+)(.*)/gm)].map(
        ([, at, value, rest]) => [
          BigInt(`0x${at}`),
          rest!.includes('UND') ? undefined : BigInt(`0x${value}`),
        ],
      );
      const ours = [...imageOf(readFileSync(path)).relocations()].filter(({ type }) =>
        type.includes('GOT entry'),
      );
      expect(theirs.length).toBeGreaterThan(3);
      expect(ours.map(({ address, target }) => [address, target])).toEqual(theirs);
    },
  );

  test('an object with more sections than 16 bits can count', () => {
    const source = Array.from(
      { length: 70_000 },
      (_, n) => `.section .text.f${n},"ax"\nf${n}: .long ${n}\n`,
    ).join('');
    const image = build(['as many.s -o many.o'], { 'many.s': source })('many.o');
    const { address } = symbolNamed(image, 'f69999')!;
    expect(image.reader.fields(Number(address), 4, 'a word').u32(0)).toBe(69_999);
  });

  test.each(['objcopy', 'llvm-objcopy-19'])('a debug file by %s', (tool) => {
    const read = build(['gcc -g -shared -fPIC sample.c -o a.so', `${tool} --only-keep-debug a.so a.debug`]);
    const [library, debug] = [read('a.so'), read('a.debug')];
    expect([library.debugOnly, debug.debugOnly]).toEqual([false, true]);
    expect(debug.buildId()).toBe(library.buildId());
    expect(symbolNamed(debug, 'private_array')).toEqual(symbolNamed(library, 'private_array'));
  });
});

describe('Mach-O', () => {
  const link = (arch: string, platform = 'macos 13 13') =>
    `ld64.lld-19 -arch ${arch} -platform_version ${platform} -dylib -undefined dynamic_lookup sample.o`;

  test.each(['x86_64', 'arm64'])('opcodes and chained fixups for %s', (arch) => {
    const read = build([
      `clang-19 --target=${arch}-apple-macos13 -g -c sample.c`,
      `${link(arch)} -no_fixup_chains -o opcodes.dylib`,
      `${link(arch)} -fixup_chains -o chained.dylib`,
      'llvm-strip-19 --strip-all chained.dylib -o stripped.dylib',
      'dsymutil-19 --flat chained.dylib -o chained.dwarf',
    ]);
    for (const name of ['sample.o', 'opcodes.dylib', 'chained.dylib']) expectPointers(read(name));
    const [full, stripped, debug] = [read('chained.dylib'), read('stripped.dylib'), read('chained.dwarf')];
    expectPointers(stripped, full);
    expect(symbolNamed(stripped, 'exported_function')).toEqual(symbolNamed(full, 'exported_function'));
    expect([debug.debugOnly, debug.buildId()]).toEqual([true, full.buildId()]);
    expect(symbolNamed(debug, 'private_array')).toEqual(symbolNamed(full, 'private_array'));
  });

  test('a 32-bit library', () => {
    const read = build([
      'clang-19 --target=arm64_32-apple-watchos5 -c sample.c',
      `${link('arm64_32', 'watchos 5 5')} -o sample.dylib`,
    ]);
    expectPointers(read('sample.dylib'));
  });

  test.each(['i386-apple-macos10.6', 'armv7-apple-ios7'])('an object for %s', (target) => {
    const image = build([`clang-19 --target=${target} -c sample.c`])('sample.o');
    expectPointers(image);
    expect(symbolNamed(image, 'exported_function')!.thumb).toBe(target.startsWith('arm'));
  });
});

describe('PE', () => {
  const files = { 'other.def': 'LIBRARY other.dll\nEXPORTS\nimported\n' };

  test.each([
    ['i386', 'x86'],
    ['x86_64', 'x64'],
    ['thumbv7', 'arm'],
    ['aarch64', 'arm64'],
  ])('a DLL and its object for %s', (target, machine) => {
    const read = build(
      [
        `clang-19 --target=${target}-windows-msvc -c sample.c`,
        `lld-link-19 /lib /def:other.def /machine:${machine} /out:other.lib`,
        'lld-link-19 /dll /noentry /debug:full,symtab /export:exported_function /export:exported_array,DATA sample.o other.lib /out:a.dll',
      ],
      files,
    );
    expectPointers(read('sample.o'));
    const image = read('a.dll');
    expectPointers(image);
    expect(image.buildId()).toMatch(/^[0-9a-f]{32}1$/);
    if (machine !== 'arm') return;
    const code = spanAt(symbolNamed(image, 'address_of_private')!.address, 8);
    const { address } = symbolNamed(image, 'private_array')!;
    expect([...image.relocations([code])]).toMatchObject([
      { type: 'IMAGE_REL_BASED_THUMB_MOV32', target: address },
    ]);
  });

  test.each(['i686', 'x86_64'])('a big object, a DLL and a debug file by MinGW for %s', (target) => {
    const read = build(
      [
        `${target}-w64-mingw32-gcc -g -Wa,-mbig-obj -c sample.c`,
        `${target}-w64-mingw32-dlltool -d other.def -l other.a`,
        `${target}-w64-mingw32-gcc -shared -Wl,--build-id sample.o other.a -o a.dll`,
        `${target}-w64-mingw32-objcopy --only-keep-debug a.dll a.debug`,
      ],
      files,
    );
    expectPointers(read('sample.o'));
    const [library, debug] = [read('a.dll'), read('a.debug')];
    expectPointers(library);
    expect([library.debugOnly, debug.debugOnly, debug.buildId()]).toEqual([false, true, library.buildId()]);
    expect(symbolNamed(debug, 'private_array')).toEqual(symbolNamed(library, 'private_array'));
  });
});
