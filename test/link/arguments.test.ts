import { writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  cCompilerFor,
  deferStripping,
  groupArguments,
  linksModule,
  outputOf,
  wordsOf,
} from '../../src/link/driver-args.js';
import { expandResponseFiles, formatResponseFile } from '../../src/link/response-files.js';
import { splitCommand, splitWords } from '../../src/link/words.js';
import { tempFile } from '../support/files.js';

const parse = (line: string) => groupArguments(line.split(' '));

describe('words', () => {
  test.each([
    ['gnu', ` a\t"b c"\r\n'd "e'f g\\ h "" $x;*`, ['a', 'b c', 'd "ef', 'g h', '', '$x;*']],
    ['gnu', String.raw`-DX=\"y\" "a\\b"`, ['-DX="y"', 'a\\b']],
    [
      'windows',
      String.raw`/Fotmp\ /I"C:\my dir\\" O'Brien \\host\x`,
      ['/Fotmp\\', '/IC:\\my dir\\', "O'Brien", '\\\\host\\x'],
    ],
    ['windows', String.raw`a\\\"b d"e f"g`, ['a\\"b', 'de fg']],
  ] as const)('%s quoting splits %s', (quoting, text, words) => {
    expect(splitWords(text, quoting)).toEqual(words);
  });

  test('any words survive a response file', () => {
    const word = fc.string({ unit: fc.constantFrom(...'a-@ \t\n\r"\'\\$é') });
    fc.assert(
      fc.property(fc.array(word), (words) => {
        expect(splitWords(formatResponseFile(words), 'gnu')).toEqual(words);
      }),
    );
  });

  test('a program with spaces in its path needs no quotes', () => {
    const program = tempFile('', 'my cc');
    expect(splitCommand(`${program} -m32`, 'gnu')).toEqual([program, '-m32']);
    expect(splitCommand(`ccache "${program}"`, 'gnu')).toEqual(['ccache', program]);
    expect(splitCommand(' ', 'gnu')).toEqual([]);
  });
});

describe('response files', () => {
  test('nest, and a name that is no file stays', () => {
    const outer = tempFile(`b "@${tempFile('c\r\nd\r\n')}" @rpath/x`);
    const { args, needsRecoding } = expandResponseFiles(['a', `@${outer}`, 'e'], 'gnu');
    expect([args, needsRecoding]).toEqual([['a', 'b', 'c', 'd', '@rpath/x', 'e'], false]);
  });

  test.each(['utf8', 'utf16le'] as const)('may be in %s with a byte-order mark', (encoding) => {
    const file = tempFile(Buffer.from('\uFEFF-o é\r\n', encoding));
    expect(expandResponseFiles([`@${file}`], 'gnu')).toMatchObject({
      args: ['-o', 'é'],
      needsRecoding: true,
    });
  });

  test('cannot loop', () => {
    const file = tempFile('');
    writeFileSync(file, `"@${file}"`);
    expect(() => expandResponseFiles([`@${file}`], 'gnu')).toThrow('does it include itself?');
  });
});

test.each([
  ['-o app a.o -lcrypto', true],
  ['-o app a.o -l crypto', true],
  ['-o app a.o -l:libcrypto.a', true],
  ['-o app -Wl,-force_load,x/libcrypto.a', true],
  ['-o app x/fipscanister.o', true],
  ['-o x/libcrypto.so.1 a.o', true],
  ['-olibfips.so a.o', true],
  ['-o x.dll a.o', true],
  ['-o app -Xlinker -E -lcrypto', true],
  ['-o app a.o -lssl', false],
  ['-o libcrypto/app a.o', false],
  ['-o libother.so a.o', false],
  ['-c a.c -o libcrypto.o', false],
  ['-E a.c -lcrypto', false],
  ['-S a.c -lcrypto', false],
  ['-r -o all.o fipscanister.o', false],
  ['--version', false],
])('%s links the module: %s', (line, expected) => {
  expect(linksModule(parse(line))).toBe(expected);
});

test.each([
  ['-o a', 'a'],
  ['-oa', 'a'],
  ['--output=a', 'a'],
  ['--output a', 'a'],
  ['-o a -o b', 'b'],
  ['-o -c', '-c'],
  ['-oobjects/a -order_file x -object_path_lto y', 'objects/a'],
  ['-Xlinker -oformat a.o', undefined],
  ['a.o -o', undefined],
])('the output of %s is %s', (line, expected) => {
  expect(outputOf(parse(line))).toBe(expected);
});

test.each([
  ['-s a.o', 'a.o', []],
  ['-Wl,-s a.o -Xlinker --strip-all', 'a.o', []],
  ['-Wl,-z,now,--strip-all,-O1 -static', '-Wl,-z,now,-O1 -static', []],
  ['-Wl,-x -x c a.c', '-x c a.c', ['-x']],
  ['-s -dynamiclib', '-dynamiclib', ['-x']],
])('stripping in %s can wait', (line, rest, stripOptions) => {
  const deferred = deferStripping(parse(line))!;
  expect([wordsOf(deferred.args).join(' '), deferred.stripOptions]).toEqual([rest, stripOptions]);
});

test('a link that keeps its symbols has no stripping to defer', () => {
  expect(deferStripping(parse('-o -s -shared -Wl,-S,-soname,x'))).toBeUndefined();
});

test('a C compilation keeps the target options of a C++ link, and nothing else', () => {
  const line =
    '-arch arm64 -std=c++17 -fPIC a.cc -include pch.h -MF a.d -o app -framework Foo -lcrypto -Wl,-s -D X';
  const command = cCompilerFor(['ccache', 'g++', '-std=gnu++11', '-m32'], parse(line));
  expect(command.join(' ')).toBe('ccache g++ -m32 -arch arm64 -fPIC -D X');
});
