import { chmodSync, readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { corpusEntry, corpusModule } from '../../corpus/manifest.js';
import { giveAway, runUnprivileged } from '../support/faults.js';
import { corpusBytes, corpusCopy, corpusPath, tempFile } from '../support/files.js';
import { programPath, runProgram, runTool } from '../support/run.js';
import {
  holdsDigests,
  fatWithSlice,
  withAuthenticode,
  withFlippedBit,
  withoutModule,
} from '../support/samples.js';

const ONE_OF_EACH_FORMAT = ['elf-x64-probe', 'macho-arm64-signed', 'pe-x64-checksum.dll'];

function holds(path: string, name: string): boolean {
  return readFileSync(path).equals(corpusBytes(name));
}

describe.each(['incore', 'msincore'])('%s', (program) => {
  const run = (...args: string[]) => runProgram(program, args);

  test.each(ONE_OF_EACH_FORMAT)(
    'prints the digest of %s with no newline, or embeds it in silence',
    (name) => {
      const path = corpusCopy(name);
      const flag = program === 'incore' ? '-exe' : '-dso';
      expect(run(flag, path)).toEqual({ status: 0, stdout: corpusModule(name).digest, stderr: '' });
      expect(holds(path, name)).toBe(true);
      expect(run(path)).toEqual({ status: 0, stdout: '', stderr: '' });
      expect(holds(path, `${name}.embedded`)).toBe(true);
    },
  );

  test.each([[[]], [['-x', 'file']], [['file', '-dso']], [['--help']]])(
    'takes %j for wrong usage',
    (args) => {
      expect(run(...args)).toEqual({
        status: 1,
        stdout: '',
        stderr: expect.stringMatching(`^usage: ${program} `),
      });
    },
  );
});

describe('incore', () => {
  test.each([
    ['another format', () => tempFile('a script that is long enough to have a header'), 42],
    ['ranges that are not certain', () => corpusCopy('elf-arm64-null'), 42],
    ['an unproven slice', () => tempFile(fatWithSlice('unproven')), 42],
    ['a slot that the file does not hold', () => corpusCopy('elf-x64-no-slot'), 42],
    ['a slot in a hashed range', () => corpusCopy('elf-x64-slot-in-range'), 255],
    ['no module', () => tempFile(withoutModule()), 255],
    ['a truncated file', () => tempFile(corpusBytes('elf-x64-aware').subarray(0, 100)), 255],
    ['a missing file', () => 'no-such-file', 2],
  ])('fails on %s as the original does', (_, make, status) => {
    const path = make();
    const outcome = runProgram('incore', [path]);
    expect(outcome).toMatchObject({ status, stdout: '', stderr: expect.stringMatching(/^[^\n]+\n$/) });
    expect(outcome.stderr).toContain(`incore: ${path}: `);
  });

  test('exits with errno for a read-only file', () => {
    const path = giveAway(corpusCopy('elf-x64-aware'));
    chmodSync(path, 0o444);
    expect(runUnprivileged('incore', path).status).toBe(13);
  });

  test('prints no single digest for slices that differ', () => {
    const outcome = runProgram('incore', ['-dso', corpusPath('macho-fat')]);
    expect(outcome).toMatchObject({
      status: 255,
      stdout: '',
      stderr: expect.stringContaining('incorekit digest'),
    });
  });
});

test.each(['incore', 'msincore', 'incore_macho'])('%s warns of a certificate and goes on', (program) => {
  const path = tempFile(withAuthenticode('pe-x64-msvc.dll'));
  expect(runProgram(program, [path])).toMatchObject({
    status: 0,
    stderr: expect.stringContaining('embed first, then sign'),
  });
  expect(readFileSync(path).includes(corpusModule('pe-x64-msvc.dll').digest!)).toBe(true);
});

describe('incore_macho', () => {
  const run = (...args: string[]) => runProgram('incore_macho', args);
  const slices = corpusEntry('macho-fat').modules.toReversed();
  const stored = { status: 0, stdout: 'Fingerprint Stored\n', stderr: '' };

  test.each([
    [[], 'macho-fat'],
    [['-exe'], 'macho-arm64-signed'],
    [['--dso'], 'elf-x64-aware'],
    [['-unknown', '-dylib'], 'pe-x64-msvc.dll'],
  ])('embeds with %j in %s', (args, name) => {
    const path = corpusCopy(name);
    expect(run(...args, path)).toEqual(stored);
    expect(holdsDigests(readFileSync(path), name)).toBe(true);
  });

  test('is as verbose as it is told to be', () => {
    const path = corpusCopy('macho-arm64-signed');
    const line = `${path}(aarch64) fingerprint: ${corpusModule('macho-arm64-signed').digest}\n`;
    const env = { FIPS_SIG_VERBOSE: '1' };
    expect(runProgram('incore_macho', [path], { env }).stderr).toBe(line);
    expect(runProgram('incore_macho', ['-q', path], { env }).stderr).toBe('');
    expect(run('--debug', path).stderr).toContain(`loading ${path}(aarch64)\n`);
  });

  test.each([
    ['macho-fat.embedded', 0, (digest: string | null) => `fingerprint is correct: ${digest}`],
    ['macho-fat', 2, () => 'has no fingerprint.'],
  ])('--verify prints a line for each slice of %s', (name, status, verdict) => {
    const path = corpusCopy(name);
    const stdout = slices.map(({ arch, digest }) => `${path}(${arch}) ${verdict(digest)}\n`).join('');
    expect(run('--verify', path)).toEqual({ status, stdout, stderr: '' });
    expect(holds(path, name)).toBe(true);
  });

  test.each([0, 1])('--verify fails if slice %i is wrong, and embedding says what it replaces', (slice) => {
    const path = tempFile(withFlippedBit('macho-fat.embedded', slice));
    const { arch, digest } = corpusEntry('macho-fat').modules[slice]!;
    const { status, stdout } = run('--verify', path);
    expect(stdout).toContain(`${path}(${arch}) fingerprint ${digest} is not correct\ncalculated: `);
    expect(status).toBe(255);
    expect(run(path)).toEqual({
      ...stored,
      stderr: expect.stringContaining(`${path}(${arch}) original fingerprint incorrect: ${digest}\n`),
    });
  });

  test.each([
    ['no file', () => [], 1, ''],
    ['a missing file', () => ['no-such-file'], 1, ''],
    ['another format', () => [tempFile('a script that is long enough to have a header')], 1, ''],
    ['no module', () => [tempFile(withoutModule())], 255, 'Failure\n'],
    ['a slice with no module', () => [tempFile(fatWithSlice('no-module'))], 255, 'Failure\n'],
    ['ranges that are not certain', () => [corpusCopy('elf-arm64-null')], 42, 'Failure\n'],
  ])('fails on %s', (_, args, status, stdout) => {
    expect(run(...args())).toEqual({ status, stdout, stderr: expect.stringMatching(/\w/) });
  });
});

test.each([
  ['incore', '-dso'],
  ['msincore', '-dso'],
  ['incore_macho', '--verify'],
  ['incorekit', 'verify'],
])('%s %s loads no package', (program, argument) => {
  const args = [programPath(program), argument, corpusPath('elf-x64-aware.embedded')];
  const { status, stderr } = runTool(process.execPath, args, { env: { NODE_DEBUG: 'module' } });
  expect(status).toBe(0);
  expect(stderr).toContain(programPath(program));
  expect(stderr).not.toMatch(/yargs|yauzl|tar-stream/);
});
