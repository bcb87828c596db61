import { expect, test } from 'vitest';
import { diff } from '../../../src/index.js';
import { corpusPath } from '../../support/files.js';

const library = (state: string) => corpusPath(`side-file-libgcrypt/${state}/libgcrypt.so.20`);

test('a scheme that hashes its file is compared by the stored bytes', () => {
  const { status, modules } = diff(library('sealed'), library('changed'));
  expect([status, modules]).toMatchObject([
    'different',
    [
      {
        ranges: [{ differingBytes: 1, runs: [{ kind: 'content' }] }],
        reason: expect.stringContaining('hashes the file'),
      },
    ],
  ]);
});

test('another side file leaves the module the same', () => {
  expect(diff(library('sealed'), library('stale'))).toMatchObject({ status: 'same', files: 'identical' });
});

test("SymCrypt's segments are compared one by one", () => {
  const { status, modules } = diff(
    corpusPath('symcrypt-damaged/sealed'),
    corpusPath('symcrypt-damaged/changed-constant'),
  );
  expect([status, modules[0]!.ranges.reduce((sum, range) => sum + range.differingBytes, 0)]).toEqual([
    'different',
    1,
  ]);
});
