import { describe, expect, test } from 'vitest';
import { diff } from '../../../src/index.js';
import { corpusBytes, corpusPath, tempFile } from '../../support/files.js';
import { incorekit, jsonLines } from '../../support/run.js';

const compare = (a: string, b: string, options = {}) => diff(corpusBytes(a), corpusBytes(b), options);

describe.each(['diff', 'diff-arm64'])('%s-base', (family) => {
  const against = (variant: string, options = {}) =>
    compare(`${family}-base`, `${family}-${variant}`, options);

  test('differs from a changed constant in one byte, which is named', () => {
    const { status, modules } = against('constant');
    expect(status).toBe('different');
    expect(modules[0]!.ranges.flatMap(({ runs }) => runs)).toMatchObject([
      { kind: 'content', symbol: 'substitution+0x1f', a: { bytes: '12' }, b: { bytes: '13' } },
    ]);
  });

  test('differs from another layout in addresses only', () => {
    const { status, modules } = against('moved', { maxRuns: 2 });
    expect(status).toBe('addresses-moved');
    expect(modules[0]!.ranges[0]!.runs).toHaveLength(2);
    expect(modules[0]!.ranges[0]!.runCounts.address).toBeGreaterThan(2);
  });

  test('has the same module as another application', () => {
    expect(against('application')).toMatchObject({ status: 'same', files: 'different' });
  });

  test('shows a changed constant among moved addresses', () => {
    const { status, modules } = compare(`${family}-constant`, `${family}-moved`);
    const runs = modules[0]!.ranges.flatMap((range) => range.runs).filter(({ kind }) => kind === 'content');
    expect([status, runs]).toMatchObject(['different', [{ symbol: 'substitution+0x1f' }]]);
  });
});

test.each([
  ['elf-x64-aware', 'elf-x64-aware', 0, 'The files are identical.'],
  ['elf-x64-aware', 'elf-x64-aware.embedded', 0, 'only the embedded digest differs'],
  ['elf-x64-aware', 'elf-x64-aware.stripped', 0, 'only the rest of the file differs'],
  ['go-x64', 'go-x64.embedded-bare', 0, 'only the rest of the file differs'],
  ['diff-base', 'diff-moved', 1, 'Only addresses moved'],
  ['diff-base', 'diff-constant', 1, 'substitution+0x1f'],
  ['elf-x64-aware', 'bssl-x64.so', 1, 'do not hold the same modules'],
  ['elf-arm64-null', 'elf-arm64-aware', 3, 'undetermined'],
  ['clash/neighbour.dll', 'clash/neighbour.dll', 3, 'neither file holds'],
])('incorekit diff %s %s exits %i', (a, b, status, words) => {
  expect(incorekit('diff', corpusPath(a), corpusPath(b))).toMatchObject({
    status,
    stdout: expect.stringContaining(words),
  });
});

test('the file that cannot be read is named', () => {
  const path = tempFile('not a program');
  const { status, stdout } = incorekit('diff', '--json', corpusPath('diff-base'), path);
  expect([status, jsonLines(stdout)]).toMatchObject([2, [{ path, error: { code: 'unknown-format' } }]]);
});
