import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { tempFile, tempFolder } from '../../support/files.js';
import { incorekit, jsonLines, runProgram } from '../../support/run.js';
import { EMPTY_VALUE, fileWithSha1, OTHER_VALUE, TEXT, VALUE } from './samples.js';

const line = (name: string, value = VALUE) => `HMAC-SHA1(${name})= ${value}\n`;

describe('incorekit hmac', () => {
  test('prints a line for each file, and goes on after a failure', () => {
    const [file, empty] = [tempFile(TEXT), tempFile('')];
    expect(incorekit('hmac', file, `${file}.missing`, empty)).toEqual({
      status: 2,
      stdout: line(file) + line(empty, EMPTY_VALUE),
      stderr: `incorekit: ${file}.missing: no such file\n`,
    });
  });

  test('--check accepts what --write wrote, until the file changes', () => {
    const file = tempFile(TEXT, 'a b.c');
    expect(incorekit('hmac', '--write', file).status).toBe(0);
    expect(readFileSync(`${file}.sha1`, 'utf8')).toBe(line('a b.c'));
    const ok = { status: 0, stdout: `${file}: OK\n`, stderr: '' };
    expect(incorekit('hmac', '--check', file)).toEqual(ok);
    expect(incorekit('hmac', '--check', `${file}.sha1`)).toEqual(ok);
    writeFileSync(file, '');
    expect(incorekit('hmac', '-c', '-q', fileWithSha1(VALUE), file)).toEqual({
      status: 1,
      stdout: `${file}: mismatch: computed ${EMPTY_VALUE}, but expected ${VALUE}\n`,
      stderr: '',
    });
  });

  test('--check takes a list, and misses none of its files', () => {
    const list = tempFile(line('sub\\a') + line('/moved/b', EMPTY_VALUE), 'all.sha1');
    const [a, b] = [join(dirname(list), 'sub/a'), join(dirname(list), 'b')];
    mkdirSync(dirname(a));
    writeFileSync(a, TEXT);
    writeFileSync(b, '');
    expect(incorekit('hmac', '--check', list)).toMatchObject({ status: 0, stdout: `${a}: OK\n${b}: OK\n` });
    rmSync(b);
    expect(incorekit('hmac', '--check', list)).toMatchObject({
      status: 2,
      stderr: `incorekit: ${b}: no such file\n`,
    });
  });

  test('--expect checks a file or standard input', () => {
    expect(incorekit('hmac', '--expect', VALUE.toUpperCase(), tempFile(TEXT)).status).toBe(0);
    expect(incorekit('hmac', '--expect', OTHER_VALUE, tempFile(TEXT)).status).toBe(1);
    const piped = (input: string) =>
      runProgram('incorekit', ['hmac', '--expect', VALUE, '-'], { input }).status;
    expect([piped(TEXT), piped('')]).toEqual([0, 1]);
  });

  test('--json has an object for each file, also one that fails', () => {
    const [good, bad, bare] = [fileWithSha1(VALUE), fileWithSha1(OTHER_VALUE), tempFile(TEXT)];
    const { status, stdout } = incorekit('hmac', '--json', '--check', good, bad, bare);
    expect(status).toBe(2);
    expect(jsonLines(stdout)).toMatchObject([
      { schema: 1, path: good, status: 'valid', computed: VALUE, expected: VALUE },
      { path: bad, status: 'mismatch', computed: VALUE, expected: OTHER_VALUE },
      { path: bare, status: 'error', error: { code: 'not-found' } },
    ]);
  });

  test('a name from a .sha1 file cannot steer the terminal', () => {
    const { stdout } = incorekit('hmac', '--check', fileWithSha1(line('\x1b[2Jx', OTHER_VALUE)));
    expect(stdout).toContain('recorded for \\x1b[2Jx');
  });

  test.each([
    [['--check', '--write'], 'only one of'],
    [['--expect', '1234'], 'must be 40 hex digits'],
    [['--write', '-'], 'standard input has no .sha1'],
  ])('refuses %j', (args, message) => {
    const result = incorekit('hmac', ...args, tempFile(TEXT));
    expect(result).toEqual({ status: 2, stdout: '', stderr: expect.stringContaining(message) });
  });
});

describe('fips_standalone_sha1', () => {
  const run = (...args: string[]) => runProgram('fips_standalone_sha1', args);

  test('prints a line for each file, and stops at the first that cannot be opened', () => {
    const [file, empty] = [tempFile(TEXT), tempFile('')];
    expect(run(file, empty)).toEqual({
      status: 0,
      stdout: line(file) + line(empty, EMPTY_VALUE),
      stderr: '',
    });
    expect(run(file, `${file}.missing`, empty)).toMatchObject({ status: 2, stdout: line(file) });
    expect(run(tempFolder()).status).toBe(3);
  });

  test('-binary writes the raw value of the first file', () => {
    const args = ['-binary', tempFile(TEXT), 'never opened'];
    const result = runProgram('fips_standalone_sha1', args, { encoding: 'hex' });
    expect(result).toMatchObject({ status: 0, stdout: VALUE });
  });

  test('-verify prints the line and compares it', () => {
    const [good, bad] = [fileWithSha1(line('a.c')), fileWithSha1(line('a.c', OTHER_VALUE))];
    expect(run('-verify', good)).toEqual({ status: 0, stdout: line(good), stderr: '' });
    expect(run('-verify', good, bad)).toEqual({
      status: 255,
      stdout: line(good) + line(bad),
      stderr: expect.stringContaining(`${bad}: signature mismatch`),
    });
    expect(run('-verify', tempFile(TEXT)).status).toBe(2);
  });

  test.each([[[]], [['-verify']]])('shows its usage for %j', (args) => {
    expect(run(...args)).toEqual({ status: 1, stdout: '', stderr: expect.stringMatching(/^usage: /) });
  });
});
