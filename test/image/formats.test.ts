import { expect, test } from 'vitest';
import { corpusBytes } from '../support/files.js';
import { faultOf, imageOf } from './support.js';

test.each([
  ['!<arch>\n', 'with no ELF, Mach-O or COFF object; use the program'],
  ['!<thin>\n', 'that only names its members; use the objects'],
])('an archive with no object is unsupported, with the remedy', (start, words) => {
  expect(faultOf(Buffer.from(start))).toContain(`unsupported: is a static archive ${words}`);
});

test.each([
  'x',
  '#!/bin/sh\n',
  'MZ',
  'MZ is how this text starts. '.repeat(9),
  'L\x01 looks like an i386 object',
])('%j is of no known format', (text) => expect(faultOf(Buffer.from(text))).toMatch(/^unknown-format/));

test.each([
  'elf-x64-aware.so',
  'elf-ppc-aware',
  'macho-arm64-signed',
  'macho-fat',
  'pe-x86-mingw.exe.stripped',
])('%s is refused wherever it is cut, or noted as damaged if all that is loaded is there', (name) => {
  const bytes = corpusBytes(name);
  // A PE file's last sector is mostly padding, which nothing needs.
  const needed = bytes.length - (name.startsWith('pe') ? 512 : 0);
  const loadedEnd = Math.max(...imageOf(bytes).segments.map(({ offset, fileSize }) => offset + fileSize));
  for (let length = 1; length < needed; length += length < 512 ? 1 : 97) {
    expect(faultOf(bytes.subarray(0, length)), `${length} bytes`).toMatch(
      length < 256
        ? /^(malformed|unknown-format)/
        : length < loadedEnd
          ? /^malformed/
          : /^(malformed|damage)/,
    );
  }
});
