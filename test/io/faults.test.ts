import { constants, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { corpusModule } from '../../corpus/manifest.js';
import { embed } from '../../src/index.js';
import { runWithFaults, type Fault } from '../support/faults.js';
import { corpusBytes, corpusCopy, tempFile } from '../support/files.js';
import { incorekit, programPath, runTool } from '../support/run.js';

/** Two edits in place: the digest, then the checksum. */
const IN_PLACE = 'pe-x64-checksum.dll';
/** Replaced by a rename. */
const SIGNED = 'macho-arm64-signed';

function expectContent(path: string, name: string) {
  expect(readFileSync(path).equals(corpusBytes(name)), `the content of ${name}`).toBe(true);
}

function expectAlone(path: string) {
  expect(readdirSync(dirname(path))).toHaveLength(1);
}

describe.each([IN_PLACE, SIGNED])('%s', (name) => {
  test('short writes are completed', () => {
    const path = corpusCopy(name);
    const fault: Fault = { call: 'writeSync', nth: 1, onwards: true, action: 'shorten' };
    expect(runWithFaults([fault], 'embed', path).status).toBe(0);
    expectContent(path, `${name}.embedded`);
  });

  const shortFirstWrite: Fault = { call: 'writeSync', nth: 1, action: 'shorten' };
  test.each<[string, Fault[], string]>([
    ['a full disk', [{ call: 'writeSync', nth: 1, action: 'fail', code: 'ENOSPC' }], 'the disk is full'],
    [
      'a used-up quota in mid-write',
      [shortFirstWrite, { call: 'writeSync', nth: 2, action: 'fail', code: 'EDQUOT' }],
      'the disk quota is used up',
    ],
    ['a failed flush', [{ call: 'fsyncSync', nth: 1, action: 'fail', code: 'EIO' }], '(EIO)'],
    ['a write that is lost', [{ call: 'writeSync', nth: 1, action: 'drop' }], 'other bytes were read back'],
  ])('%s leaves the file as it was', (_, faults, message) => {
    const path = corpusCopy(name);
    const { status, stdout, stderr } = runWithFaults(faults, 'embed', path);
    expect({ status, stdout }).toEqual({ status: 2, stdout: '' });
    expect(stderr).toMatch(/^incorekit: [^\n]+\n$/);
    expect(stderr).toContain(`${path}: cannot be written`);
    expect(stderr).toContain(message);
    expectContent(path, name);
    expectAlone(path);
  });

  test('a file system without fsync is no failure', () => {
    const path = corpusCopy(name);
    const fault: Fault = { call: 'fsyncSync', nth: 1, onwards: true, action: 'fail', code: 'EINVAL' };
    expect(runWithFaults([fault], 'embed', path).status).toBe(0);
    expectContent(path, `${name}.embedded`);
  });

  test('a file that is swapped for another after it was read is not written', () => {
    const path = corpusCopy(name);
    writeFileSync(`${path}.new`, 'the next build');
    const fault: Fault = { call: 'openSync', flags: constants.O_RDWR, nth: 1, action: 'swap', path };
    expect(runWithFaults([fault], 'embed', path).stderr).toContain('changed while it was being read');
    expect(readFileSync(path, 'utf8')).toBe('the next build');
  });
});

test('a failed second edit undoes the first', () => {
  const path = corpusCopy(IN_PLACE);
  const { stderr } = runWithFaults(
    [{ call: 'writeSync', nth: 2, action: 'fail', code: 'EIO' }],
    'embed',
    path,
  );
  expect(stderr).toContain('the file is as it was');
  expectContent(path, IN_PLACE);
});

test('a failed undo is admitted, and the next run mends the file', () => {
  const path = corpusCopy(IN_PLACE);
  const fault: Fault = { call: 'writeSync', nth: 2, onwards: true, action: 'fail', code: 'EIO' };
  expect(runWithFaults([fault], 'embed', path).stderr).toContain('could not be put back either');
  expect(incorekit('embed', path).status).toBe(0);
  expectContent(path, `${IN_PLACE}.embedded`);
});

test('a real limit on file size, which falls between two slices, undoes the first', () => {
  const path = corpusCopy('macho-fat');
  const slots = [0, 1].map((slice) => corpusModule('macho-fat', slice).slotOffset!);
  const blocks = Math.floor(Math.max(...slots) / 512);
  const command = [process.execPath, programPath('incorekit'), 'embed', path];
  const { status, stderr } = runTool('sh', ['-c', `ulimit -f ${blocks} && exec "$@"`, 'sh', ...command]);
  expect(stderr).toContain('larger than the limit on file size');
  expect(status).toBe(2);
  expectContent(path, 'macho-fat');
  expectAlone(path);
});

describe.each([IN_PLACE, SIGNED, 'macho-fat'])('after a kill, embedding %s again', (name) => {
  test.each(['writeSync', 'fsyncSync'] as const)('gives the right file, whichever %s it struck', (call) => {
    const undisturbed = corpusBytes(name);
    embed(undisturbed);
    let kills = 0;
    for (;;) {
      const path = corpusCopy(name);
      if (runWithFaults([{ call, nth: kills + 1, action: 'kill' }], 'embed', path).status === 0) break;
      embed(path);
      expect(readFileSync(path).equals(undisturbed)).toBe(true);
      expectAlone(path);
      expect((kills += 1)).toBeLessThan(20);
    }
    expect(kills).toBeGreaterThan(0);
  });
});

test('a kill in the middle of the digest is mended', () => {
  const path = corpusCopy(IN_PLACE);
  const faults: Fault[] = [
    { call: 'writeSync', nth: 1, action: 'shorten' },
    { call: 'writeSync', nth: 2, action: 'kill' },
  ];
  expect(runWithFaults(faults, 'embed', path).status).toBeNull();
  expect(incorekit('verify', path).status).toBe(1);
  expect(incorekit('embed', path).status).toBe(0);
  expectContent(path, `${IN_PLACE}.embedded`);
});

test.each(['writeSync', 'ftruncateSync', 'fsyncSync', 'renameSync'] as const)(
  'an existing output survives a failed %s',
  (call) => {
    const output = tempFile('the last release');
    const fault: Fault = { call, nth: 1, action: 'fail', code: 'ENOSPC' };
    const { status, stderr } = runWithFaults([fault], 'embed', '-o', output, corpusCopy('elf-x64-aware'));
    expect(stderr).toContain(`the output ${output}: cannot be written: the disk is full`);
    expect(status).toBe(2);
    expect(readFileSync(output, 'utf8')).toBe('the last release');
    expectAlone(output);
  },
);

describe.each(['scribble', 'truncate'] as const)('a file that changes (%s)', (action) => {
  test.each(['verify', 'digest', 'embed'])('while %s reads it gets no verdict', (command) => {
    const path = corpusCopy('elf-x64-aware');
    expect(runWithFaults([{ call: 'readSync', nth: 2, action, path }], command, path)).toEqual({
      status: 2,
      stdout: '',
      stderr: `incorekit: ${path}: changed while it was being read; try again when it is at rest\n`,
    });
  });

  test('while it is copied gives no output', () => {
    const path = corpusCopy('elf-x64-aware');
    const fault: Fault = { call: 'writeSync', nth: 1, action, path };
    const { stderr } = runWithFaults([fault], 'embed', '-o', join(dirname(path), 'copy'), path);
    expect(stderr).toContain(`${path}: changed while it was being read`);
    expectAlone(path);
  });
});
