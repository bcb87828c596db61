import { expect, test } from 'vitest';
import { corpusEntry, corpusModule } from '../../corpus/manifest.js';
import { diff, embed, verify } from '../../src/index.js';
import { corpusPath } from '../support/files.js';
import { incorekit } from '../support/run.js';
import { withFlippedBit } from '../support/samples.js';

const PATH = corpusPath('elf-x64-aware.embedded');
const DIGEST = corpusModule('elf-x64-aware').digest!;
const OTHER = '0'.repeat(40);

const codes = (path: string, digests: string | string[]) =>
  verify(path, { expect: digests }).modules.map(({ findings }) => findings.map(({ code }) => code));

test.each([DIGEST, `0x${DIGEST}\n`, DIGEST.toUpperCase().replace(/..\B/g, '$&:')])(
  'expect takes %j',
  (form) => {
    expect(codes(PATH, form)).toEqual([[]]);
  },
);

test.each(['', DIGEST.slice(0, 8), `${DIGEST}0`, 'g'.repeat(40)])('expect refuses %j', (form) => {
  expect(() => codes(PATH, form)).toThrow('40 to 128 hex digits');
});

test('every module of a file must be expected', () => {
  const digests = corpusEntry('macho-fat').modules.map(({ digest }) => digest!);
  expect(codes(corpusPath('macho-fat.embedded'), digests)).toEqual([[], []]);
  expect(codes(corpusPath('macho-fat.embedded'), digests[0]!)).toEqual([[], ['unexpected-digest']]);
});

test('another digest fails a module that is valid', () => {
  expect(incorekit('verify', '--expect', OTHER, PATH)).toEqual({
    status: 1,
    stdout: expect.stringContaining('FAILED: the digest matches, but this is not the expected module'),
    stderr: expect.stringContaining(`computes ${DIGEST}, but ${OTHER} was expected`),
  });
});

test('cure of unexpected-digest: diff with the expected build shows where one that was sealed again differs', () => {
  const bytes = withFlippedBit('elf-x64-aware.embedded');
  embed(bytes);
  expect(verify(bytes, { expect: DIGEST }).modules[0]!.findings).toMatchObject([
    { code: 'unexpected-digest' },
  ]);
  expect(diff(PATH, bytes).status).toBe('different');
});
