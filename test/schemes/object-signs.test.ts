import { expect, test } from 'vitest';
import { verify } from '../../src/index.js';
import { Reader } from '../../src/io/reader.js';
import { memorySource } from '../../src/io/source.js';
import { isPlainObject } from '../../src/schemes/object-signs.js';
import { corpusFiles } from '../fuzz/seeds.js';
import { corpusBytes } from '../support/files.js';

const isPlain = (bytes: Buffer) => isPlainObject(new Reader(memorySource(bytes)));

test('no file of the corpus that has a module is taken for a plain object', () => {
  expect(
    corpusFiles().filter(({ bytes }) => isPlain(bytes) && verify(bytes).modules.length > 0),
  ).toHaveLength(0);
});

test('an object is plain once the signs are gone, and a program never is', () => {
  const withoutSigns = (name: string) =>
    Buffer.from(
      corpusBytes(name)
        .toString('latin1')
        .replace(/fips|BORINGSSL/gi, (word) => 'x'.repeat(word.length)),
      'latin1',
    );
  expect(['bssl-x64-static.o', 'bssl-x64-static'].map(withoutSigns).map(isPlain)).toEqual([true, false]);
});
