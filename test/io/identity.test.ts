import {
  chmodSync,
  chownSync,
  existsSync,
  linkSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  utimesSync,
} from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { embed } from '../../src/index.js';
import { giveAway, IS_ROOT, NOBODY, runUnprivileged } from '../support/faults.js';
import { corpusBytes, corpusCopy, tempFile, tempFolder } from '../support/files.js';
import { mustRun } from '../support/run.js';

const PLAIN = 'elf-x64-aware';
const SIGNED = 'macho-arm64-signed';

function holds(path: string, name: string): boolean {
  return readFileSync(path).equals(corpusBytes(name));
}

function access(path: string) {
  const { mode, uid, gid } = statSync(path);
  return { mode, uid, gid };
}

describe.each([PLAIN, SIGNED])('embedding in %s', (name) => {
  const embedded = `${name}.embedded`;

  test('keeps the mode and the owner', () => {
    const path = giveAway(corpusCopy(name));
    chmodSync(path, 0o6751);
    const before = access(path);
    embed(path);
    expect(holds(path, embedded)).toBe(true);
    expect(access(path)).toEqual(before);
  });

  test('keeps set-ID bits, which the system clears when their owner writes', () => {
    const path = giveAway(corpusCopy(name));
    chmodSync(path, 0o4755);
    expect(runUnprivileged('embed', '-q', path)).toEqual({ status: 0, stdout: '', stderr: '' });
    expect(statSync(path).mode & 0o7777).toBe(0o4755);
  });

  test('reaches every hard link', () => {
    const path = corpusCopy(name);
    linkSync(path, `${path}.link`);
    const { warnings } = embed(path);
    expect(holds(`${path}.link`, embedded)).toBe(true);
    expect(statSync(path).nlink).toBe(2);
    expect(warnings.map(({ code }) => code)).toEqual(name === SIGNED ? ['patched-in-place'] : []);
  });

  test('goes through a chain of symbolic links', () => {
    const path = corpusCopy(name);
    const link = join(tempFolder(), 'lib.so');
    symlinkSync(basename(path), `${path}.1`);
    symlinkSync(`${path}.1`, link);
    embed(link);
    expect([link, `${path}.1`].map((each) => lstatSync(each).isSymbolicLink())).toEqual([true, true]);
    expect(holds(path, embedded)).toBe(true);
  });

  test('gives a new inode to a signed Mach-O only', () => {
    const path = corpusCopy(name);
    const { ino } = statSync(path);
    embed(path);
    expect(statSync(path).ino !== ino).toBe(name === SIGNED);
    expect(readdirSync(dirname(path))).toEqual([name]);
  });

  test('works under the longest name', () => {
    const path = corpusCopy(name, join(tempFolder(), 'n'.repeat(255)));
    embed(path);
    expect(holds(path, embedded)).toBe(true);
  });

  test('does not touch a file that is right', () => {
    const path = corpusCopy(embedded);
    utimesSync(path, 1000, 1000);
    const { ino, ctimeMs } = statSync(path);
    expect(embed(path)).toMatchObject({ status: 'valid', written: false, edits: [] });
    expect(statSync(path)).toMatchObject({ ino, ctimeMs, mtimeMs: 1_000_000 });
  });

  test('refuses a read-only file, unless it is right', () => {
    const [path, right] = [name, embedded].map((each) => giveAway(corpusCopy(each))) as [string, string];
    for (const each of [path, right]) chmodSync(each, 0o555);
    const { status, stderr } = runUnprivileged('embed', path, right);
    expect(stderr).toBe(`incorekit: ${path}: is read-only: there is no permission to write it\n`);
    expect(status).toBe(2);
    expect(holds(path, name)).toBe(true);
  });

  test('works in a folder that is read-only', () => {
    const path = giveAway(corpusCopy(name));
    chmodSync(dirname(path), 0o555);
    const { status, stderr } = runUnprivileged('embed', path);
    chmodSync(dirname(path), 0o755);
    expect(status).toBe(0);
    expect(stderr.includes('[patched-in-place]')).toBe(name === SIGNED);
    expect(holds(path, embedded)).toBe(true);
  });

  test.runIf(IS_ROOT)("keeps another user's ownership, and reports their lost set-ID bit", () => {
    const path = giveAway(corpusCopy(name));
    chownSync(path, 1234, NOBODY);
    chmodSync(path, 0o4775);
    expect(runUnprivileged('embed', path).stderr).toContain('[mode-changed]');
    expect(holds(path, embedded)).toBe(true);
    expect(statSync(path).uid).toBe(1234);
    expect(readdirSync(dirname(path))).toEqual([name]);
  });
});

describe('an output', () => {
  const EMBEDDED = `${PLAIN}.embedded`;

  test.each([PLAIN, EMBEDDED])('of %s takes its mode and owner, and leaves it alone', (name) => {
    const path = giveAway(corpusCopy(name));
    chmodSync(path, 0o750);
    const output = tempFile('longer than nothing'.repeat(10_000));
    expect(embed(path, { output })).toMatchObject({ status: 'valid', written: true, output });
    expect([holds(path, name), holds(output, EMBEDDED)]).toEqual([true, true]);
    expect(access(output)).toEqual(access(path));
  });

  test.runIf(IS_ROOT)('does not get set-ID bits under another owner', () => {
    const path = giveAway(corpusCopy(PLAIN));
    chownSync(path, 0, 0);
    chmodSync(path, 0o6755);
    expect(runUnprivileged('embed', '-o', `${path}.copy`, path).status).toBe(0);
    expect(access(`${path}.copy`)).toEqual({ mode: 0o100755, uid: NOBODY, gid: NOBODY });
  });

  test('is written through a symbolic link, also one that dangles', () => {
    const folder = tempFolder();
    symlinkSync('target', join(folder, 'link'));
    for (let round = 0; round < 2; round++) {
      embed(corpusBytes(PLAIN), { output: join(folder, 'link') });
      expect(lstatSync(join(folder, 'link')).isSymbolicLink()).toBe(true);
      expect(holds(join(folder, 'target'), EMBEDDED)).toBe(true);
    }
  });

  test('that is the input by another name is patched in place', () => {
    const path = corpusCopy(PLAIN);
    linkSync(path, `${path}.link`);
    embed(path, { output: `${path}.link` });
    expect(holds(path, EMBEDDED)).toBe(true);
  });

  test('is not made by a dry run or a refusal', () => {
    const output = join(tempFolder(), 'copy');
    embed(corpusBytes(PLAIN), { output, dryRun: true });
    expect(() => embed(corpusBytes('elf-arm64-null'), { output })).toThrow(/null-reference-point/);
    expect(existsSync(output)).toBe(false);
  });

  test.each<[string, (path: string) => unknown, string, string]>([
    ['a folder', (path) => mkdirSync(path), '', 'is a folder'],
    ['a FIFO', (path) => mustRun('mkfifo', [path]), '', 'is a FIFO'],
    ['a loop of links', (path) => symlinkSync(path, path), '', 'too many levels'],
    ['in no folder', () => undefined, '/copy', 'there is no such folder'],
    ['named like a folder', () => undefined, '/', 'there is no such folder'],
  ])('that is %s is refused', (_, make, suffix, message) => {
    const path = join(tempFolder(), 'out');
    make(path);
    expect(() => embed(corpusBytes(PLAIN), { output: path + suffix })).toThrow(message);
    expect(readdirSync(dirname(path)).filter((name) => name !== 'out')).toEqual([]);
  });

  test('that is read-only is refused', () => {
    const output = giveAway(tempFile('the last release'));
    chmodSync(output, 0o444);
    const { stderr } = runUnprivileged('embed', '-o', output, giveAway(corpusCopy(PLAIN)));
    expect(stderr).toContain(`the output ${output}: is read-only`);
    expect(readFileSync(output, 'utf8')).toBe('the last release');
  });
});
