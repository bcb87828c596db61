import {
  chmodSync,
  existsSync,
  linkSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { describe, expect, test } from 'vitest';
import { embed, verify } from '../../../src/index.js';
import { writeElf } from '../../schemes/side-files/elf.js';
import { library, mac, OPENSSL, system, text, type Files } from '../../schemes/side-files/samples.js';
import { corpusBytes } from '../../support/files.js';
import { incorekit } from '../../support/run.js';

const GMP = library('libgmp.so.10');
const SSH = writeElf({ needed: ['libfipscheck.so.1'], imports: ['FIPSCHECK_verify'] }).bytes;
const STALE = `${'1'.repeat(64)}\n`;
const stale = (more: Files = {}) => system({ 'libgmp.so.10': GMP, '.libgmp.so.10.hmac': STALE, ...more });
const hex = (content: string) => Buffer.from(content).toString('hex');

test('a side file is replaced whole, keeps its mode, and is left alone once it is right', () => {
  const at = stale();
  chmodSync(at('.libgmp.so.10.hmac'), 0o640);
  const before = statSync(at('.libgmp.so.10.hmac'));
  expect(embed(at('libgmp.so.10'))).toMatchObject({
    status: 'valid',
    written: true,
    edits: [],
    sideFiles: [{ path: at('.libgmp.so.10.hmac'), before: hex(STALE), after: hex(`${mac(GMP)}\n`) }],
  });
  const after = statSync(at('.libgmp.so.10.hmac'));
  expect([after.mode, after.ino === before.ino]).toEqual([before.mode, false]);
  expect(readdirSync(at())).toHaveLength(2);
  expect(embed(at('libgmp.so.10'))).toMatchObject({ written: false, sideFiles: [] });
});

test('it keeps its hard links', () => {
  const at = stale({ '.libgmp.so.10.hmac': `${STALE}and more\n` });
  linkSync(at('.libgmp.so.10.hmac'), at('other'));
  embed(at('libgmp.so.10'));
  expect(text(at('other'))).toBe(`${mac(GMP)}\n`);
});

test('a dry run shows the change and makes none', () => {
  const at = stale();
  expect(embed(at('libgmp.so.10'), { dryRun: true })).toMatchObject({
    status: 'mismatch',
    written: false,
    sideFiles: { length: 1 },
  });
  expect(text(at('.libgmp.so.10.hmac'))).toBe(STALE);
});

test('the command shows the lines that a dry run would change, and does not fail for what embed cures', () => {
  const at = stale({ '.libgmp.so.10.hmac': 'garbled\n' });
  expect(incorekit('embed', '--dry-run', at('libgmp.so.10'))).toMatchObject({
    status: 0,
    stdout: expect.stringContaining(
      `would rewrite ${at('.libgmp.so.10.hmac')}\n    - garbled\n    + ${mac(GMP)}\n`,
    ),
  });
});

test("its digest covers the one that goes into the file's own slot", () => {
  const at = system({ app: corpusBytes('elf-x64-aware'), '.app.hmac': STALE });
  expect(embed(at('app')).modules.map(({ status }) => status)).toEqual(['valid', 'valid']);
  expect(readFileSync(at('app'))).toEqual(corpusBytes('elf-x64-aware.embedded'));
  expect(text(at('.app.hmac'))).toBe(`${mac(corpusBytes('elf-x64-aware.embedded'))}\n`);
});

describe('with an output', () => {
  test('the copy gets a side file of its own', () => {
    const at = stale({ 'out/.keep': '' });
    expect(embed(at('libgmp.so.10'), { output: at('out/libcopy.so') }).status).toBe('valid');
    expect(text(at('out/.libcopy.so.hmac'))).toBe(`${mac(GMP)}\n`);
    expect(text(at('.libgmp.so.10.hmac'))).toBe(STALE);
  });

  test("a configuration goes along, and is never the input's", () => {
    const texts = ['Module_Integrity', 'module-filename'];
    const { bytes } = writeElf({ exports: ['OSSL_provider_init'], texts, data: OPENSSL });
    const content = `[fips_sect]\nsecurity-checks = 0\nmodule-mac = ${STALE}`;
    const at = system({ 'fips.so': bytes, 'fipsmodule.cnf': content, 'out/.keep': '' });
    expect(() => embed(at('fips.so'), { output: at('copy.so') })).toThrow('would share');
    embed(at('fips.so'), { output: at('out/fips.so') });
    expect(verify(at('out/fips.so')).status).toBe('valid');
    expect(text(at('out/fipsmodule.cnf'))).toContain('security-checks = 0');
    expect([text(at('fipsmodule.cnf')), existsSync(at('copy.so'))]).toEqual([content, false]);
  });
});

describe('under a root', () => {
  test('an absolute link is followed inside it', () => {
    const at = system({
      'bin/ssh': { link: '/store/ssh' },
      'store/ssh': SSH,
      'store/.ssh.hmac': { link: '/values/ssh.hmac' },
      'values/.keep': '',
    });
    embed(at('bin/ssh'), { root: at() });
    expect(text(at('values/ssh.hmac'))).toBe(`${mac(SSH)}\n`);
    expect(lstatSync(at('store/.ssh.hmac')).isSymbolicLink()).toBe(true);
  });

  test.each(['', '../../../../../../../..'])('a link %s/OUTSIDE is neither read nor written', (prefix) => {
    const outside = system({ 'right.hmac': mac(SSH) });
    const at = system({ ssh: SSH, '.ssh.hmac': { link: prefix + outside('right.hmac') } });
    expect(verify(at('ssh'), { root: at() }).status).toBe('unpatched');
    writeFileSync(outside('right.hmac'), STALE);
    expect(() => embed(at('ssh'), { root: at() })).toThrow('leads to no folder of the root');
    expect(text(outside('right.hmac'))).toBe(STALE);
  });
});

test('a link to some other file, or a folder in the way, is refused', () => {
  const at = system({ ssh: SSH, sshd: SSH, notes: 'precious', '.ssh.hmac': { link: 'notes' } });
  expect(() => embed(at('ssh'))).toThrow('holds something else');
  expect(text(at('notes'))).toBe('precious');
  mkdirSync(at('.sshd.hmac'));
  expect(() => embed(at('sshd'))).toThrow('is not a regular file');
});
