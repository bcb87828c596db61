import { closeSync, existsSync, openSync, readFileSync, readlinkSync, rmSync, writeFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { digest, embed, verify } from '../../src/index.js';
import { writeElf } from './side-files/elf.js';
import {
  change,
  EDITS,
  HMACCALC,
  library,
  mac,
  messagesOf,
  moduleOf,
  REDHAT,
  SUSE,
  system,
  text,
  verdict,
} from './side-files/samples.js';

const GMP = library('libgmp.so.10');
const SSH = writeElf({ needed: ['libfipscheck.so.1'], imports: ['FIPSCHECK_verify'] }).bytes;
const LIBSSL = library('libssl.so.1.1');
const libcrypto = (key: string, soname = 'libcrypto.so.1.1') =>
  library(soname, {
    exports: ['FIPS_mode_set'],
    imports: ['dladdr'],
    texts: [key, 'OPENSSL_FORCE_FIPS_MODE', 'OpenSSL 1.1.1g FIPS  21 Apr 2020'],
  });

describe('where a side file is found', () => {
  test.each([
    'usr/lib64/.libgmp.so.10.4.hmac',
    'usr/lib64/.libgmp.so.10.hmac',
    'usr/lib64/fipscheck/libgmp.so.10.hmac',
    'lib64/fipscheck/libgmp.so.10.4.hmac',
  ])('%s', (name) => {
    const at = system({ 'usr/lib64/libgmp.so.10.4': GMP, [name]: `${mac(GMP)}\n` });
    expect(moduleOf(at('usr/lib64/libgmp.so.10.4'))).toMatchObject({
      scheme: 'fipscheck',
      status: 'valid',
      computed: mac(GMP),
      sideFile: { path: at(name), exists: true },
      findings: [],
    });
  });

  test('a file with no check and no side file is no module, nor is a namesake elsewhere', () => {
    const at = system({
      'opt/app/libgmp.so.10': GMP,
      'usr/lib/libgmp.so.10': GMP,
      'usr/lib64/fipscheck/libgmp.so.10.hmac': `${'0'.repeat(64)}\n`,
    });
    for (const name of ['opt/app/libgmp.so.10', 'usr/lib/libgmp.so.10']) {
      expect(verify(at(name), { root: at() }).status).toBe('no-module');
    }
  });

  test("the SONAME's side file is not that of an older version beside it", () => {
    const at = system({
      'libgmp.so.10.3': library('libgmp.so.10', { texts: ['older'] }),
      'libgmp.so.10.4': GMP,
      'libgmp.so.10': { link: 'libgmp.so.10.4' },
      '.libgmp.so.10.hmac': mac(GMP),
    });
    expect(verify(at('libgmp.so.10.3')).status).toBe('no-module');
    expect(verdict(at('libgmp.so.10'))).toBe('valid');
  });

  test('cure of side-file-name, cure of side-file-stale: embed serves every name', () => {
    const at = system({
      'libgmp.so.10.4': GMP,
      'libgmp.so.10': { link: 'libgmp.so.10.4' },
      '.libgmp.so.10.4.hmac': `${mac(GMP)}\n`,
    });
    expect(verdict(at('libgmp.so.10'))).toBe('valid side-file-name');
    embed(at('libgmp.so.10'));
    expect(text(at('.libgmp.so.10.hmac'))).toBe(`${mac(GMP)}\n`);
    writeFileSync(at('.libgmp.so.10.4.hmac'), '1'.repeat(64));
    expect(verdict(at('libgmp.so.10'))).toBe('valid side-file-stale');
    embed(at('libgmp.so.10'));
    expect(text(at('.libgmp.so.10.4.hmac'))).toBe(`${mac(GMP)}\n`);
  });

  test('a program that calls libfipscheck needs one, and the folder comes first', () => {
    const at = system({ 'usr/bin/ssh': SSH, 'usr/lib64/fipscheck/other.hmac': '' });
    expect(verdict(at('usr/bin/ssh'))).toBe('unpatched side-file-missing');
    writeFileSync(at('usr/bin/.ssh.hmac'), mac(SSH));
    expect(verdict(at('usr/bin/ssh'))).toBe('valid');
    writeFileSync(at('usr/lib64/fipscheck/ssh.hmac'), mac(GMP));
    expect(verdict(at('usr/bin/ssh'))).toBe('mismatch changed-after-digest');
  });

  test.each(['sha1', 'sha256', 'sha384'])('in hmaccalc/, the length tells the hash: %s', (hash) => {
    const { bytes } = writeElf({});
    const at = system({
      'usr/bin/hasher': bytes,
      'usr/lib64/hmaccalc/hasher.hmac': mac(bytes, HMACCALC, hash),
    });
    expect(verdict(at('usr/bin/hasher'))).toBe('valid');
    const changed = change(at('usr/bin/hasher'));
    expect(moduleOf(at('usr/bin/hasher'))).toMatchObject({
      status: 'mismatch',
      computed: mac(changed, HMACCALC, hash),
    });
  });

  test.runIf(process.platform === 'linux')('a file that lies in no folder has none', () => {
    const path = system({ 'libgmp.so.10': GMP })('libgmp.so.10');
    const descriptor = openSync(path, 'r');
    rmSync(path);
    expect(verify(`/proc/self/fd/${descriptor}`).status).toBe('no-module');
    closeSync(descriptor);
  });

  test('a prelinked file is not judged by its changed bytes', () => {
    const prelinked = library('libgmp.so.10', { unloaded: { '.gnu.prelink_undo': Buffer.alloc(16) } });
    const at = system({ 'libgmp.so.10': prelinked, '.libgmp.so.10.hmac': mac(GMP) });
    expect(moduleOf(at('libgmp.so.10'))).toMatchObject({
      status: 'undetermined',
      reason: expect.stringContaining('prelink -u'),
    });
  });
});

describe('a side file that an editor changed', () => {
  test.each(Object.entries(EDITS))('cure of side-file-rejected: fipscheck takes no %s', (name, edit) => {
    const at = system({ ssh: SSH, '.ssh.hmac': edit(`${mac(SSH)}\n`) });
    expect(verdict(at('ssh'))).toBe('mismatch side-file-rejected');
    expect(messagesOf(at('ssh'))).toContain(`holds the right digest, but has ${name}`);
    embed(at('ssh'));
    expect(text(at('.ssh.hmac'))).toBe(`${mac(SSH)}\n`);
  });

  test.each([
    ['CRLF line endings', 'valid side-file-edited'],
    ['upper-case digits', 'valid side-file-edited'],
    ['a byte-order mark', 'mismatch side-file-rejected'],
    ['UTF-16 text', 'mismatch side-file-rejected'],
  ] as const)('sha512hmac with %s: %s', (name, expected) => {
    const hasher = writeElf({ needed: ['libkcapi.so.1'], texts: ['KCAPI_HASHER_FORCE_FIPS'] }).bytes;
    const at = system({
      'usr/bin/sha512hmac': hasher,
      'usr/lib64/hmaccalc/sha512hmac.hmac': EDITS[name](`${mac(hasher, HMACCALC, 'sha512')}\n`),
    });
    expect(verdict(at('usr/bin/sha512hmac'))).toBe(expected);
  });

  test.each([
    ['', 'unpatched side-file-missing'],
    [mac(SSH, HMACCALC, 'sha512'), 'mismatch side-file-rejected'],
    ['not a digest\n', 'mismatch side-file-rejected'],
    [`${mac(SSH).slice(1)}\n`, 'mismatch side-file-rejected'],
    [`${mac(SSH)}  ssh\n`, 'mismatch side-file-rejected'],
    [`${mac(SSH)}\n# the check reads one line\n`, 'valid side-file-edited'],
  ])('%j: %s', (content, expected) => {
    expect(verdict(system({ ssh: SSH, '.ssh.hmac': content })('ssh'))).toBe(expected);
  });
});

describe('libcrypto', () => {
  const pair = (key: string) =>
    system({
      'libcrypto.so.1.1': libcrypto(key),
      '.libcrypto.so.1.1.hmac': `${mac(libcrypto(key), key)}\n`,
      'libssl.so.1.1': LIBSSL,
      '.libssl.so.1.1.1g.hmac': `${mac(LIBSSL, key)}\n`,
      '.libssl.so.1.1.hmac': { link: '.libssl.so.1.1.1g.hmac' },
    });

  test.each([REDHAT, SUSE])('cure of covered-file-fails: with the key %s, it checks libssl too', (key) => {
    const at = pair(key);
    expect(moduleOf(at('libcrypto.so.1.1'))).toMatchObject({
      status: 'valid',
      version: 'OpenSSL 1.1.1g',
      findings: [],
    });
    const changed = change(at('libssl.so.1.1'));
    expect(moduleOf(at('libssl.so.1.1'))).toMatchObject({ status: 'mismatch', computed: mac(changed, key) });
    expect(verdict(at('libcrypto.so.1.1'))).toBe('mismatch covered-file-fails');
    expect(embed(at('libcrypto.so.1.1')).status).toBe('valid');
    expect(text(at('.libssl.so.1.1.1g.hmac'))).toBe(`${mac(changed, key)}\n`);
    expect(readlinkSync(at('.libssl.so.1.1.hmac'))).toBe('.libssl.so.1.1.1g.hmac');
  });

  test('a key of its own is proven by the side file, or else not guessed', () => {
    const at = pair('a key of the vendor');
    expect(verdict(at('libcrypto.so.1.1'))).toBe('valid custom-key');
    expect(verdict(at('libssl.so.1.1'))).toBe('valid');
    for (const name of ['libcrypto.so.1.1', 'libssl.so.1.1']) {
      change(at(name));
      expect(moduleOf(at(name))).toMatchObject({ status: 'undetermined', computed: null });
      expect(() => embed(at(name))).toThrow('none of the known keys');
    }
  });

  test('cure of covered-file-missing, cure of key-assumed: each needs the other beside it', () => {
    for (const [gone, left, expected] of [
      ['libssl.so.1.1', 'libcrypto.so.1.1', 'mismatch changed-after-digest covered-file-missing'],
      ['libcrypto.so.1.1', 'libssl.so.1.1', 'mismatch key-assumed changed-after-digest'],
    ] as const) {
      const at = pair(SUSE);
      const bytes = readFileSync(at(gone));
      rmSync(at(gone));
      change(at(left));
      expect(verdict(at(left))).toBe(expected);
      writeFileSync(at(gone), bytes);
      expect(verdict(at(left))).toBe('mismatch changed-after-digest');
    }
  });

  test('cure of renamed-library: a vendored copy is unpatched, and a build without the check is no module', () => {
    const name = 'libcrypto-1a2b3c4d.so.1.1';
    const at = system({
      [name]: libcrypto(REDHAT, name),
      'plain.so': library(name, { exports: ['FIPS_mode_set'], imports: ['dladdr'] }),
    });
    expect(verdict(at(name))).toBe('unpatched side-file-missing renamed-library');
    expect(messagesOf(at(name))).toContain('FATAL FIPS SELFTEST FAILURE');
    expect(verify(at('plain.so')).status).toBe('no-module');
  });

  test('bytes in memory have a digest, and no verdict', () => {
    expect(verdict(libcrypto(REDHAT))).toBe('undetermined');
    expect(digest(libcrypto(REDHAT))[0]!.digest).toBe(mac(libcrypto(REDHAT)));
  });
});

describe('a kernel', () => {
  const NAME = 'boot/vmlinuz-5.14.0-70.el9.x86_64';
  const SIDE_FILE = 'boot/.vmlinuz-5.14.0-70.el9.x86_64.hmac';
  const line = (bytes: Buffer, name = `/${NAME}`) => `${mac(bytes, HMACCALC, 'sha512')}  ${name}\n`;

  test.each([
    ['compressed', gzipSync('kernel')],
    ['with a broken PE header', Buffer.from('MZ'.padEnd(600, '\x01'))],
    ['as ELF', writeElf({}).bytes],
  ])('%s', (_, kernel) => {
    const at = system({ [NAME]: kernel, [SIDE_FILE]: line(kernel) });
    expect(moduleOf(at(NAME))).toMatchObject({ status: 'valid', hash: 'sha512', findings: [] });
    const longer = Buffer.concat([kernel, Buffer.from('signature')]);
    writeFileSync(at(NAME), longer);
    expect(moduleOf(at(NAME)).status).toBe('mismatch');
    embed(at(NAME));
    expect(text(at(SIDE_FILE))).toBe(line(longer));
  });

  test('a line that names another file is pointed out, and that file is not opened', () => {
    const kernel = gzipSync('kernel');
    const at = system({ [NAME]: kernel, [SIDE_FILE]: line(kernel, '../../other') });
    expect(verdict(at(NAME))).toBe('valid side-file-name');
  });

  test('without a side file it is no module', () => {
    const at = system({ [NAME]: 'no known format' });
    expect(() => embed(at(NAME))).toThrow('is not an ELF');
    expect(existsSync(at(SIDE_FILE))).toBe(false);
  });
});
