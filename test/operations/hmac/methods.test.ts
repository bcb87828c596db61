import { expect, test } from 'vitest';
import { checkHmac, hmac, writeHmac, type HmacOptions } from '../../../src/index.js';
import { HMACCALC, mac, OPENSSL, REDHAT, SUSE } from '../../schemes/side-files/samples.js';
import { tempFile } from '../../support/files.js';
import { runProgram } from '../../support/run.js';

/** Test case 2 of RFC 4231. */
const DATA = Buffer.from('what do ya want for nothing?');
const RFC_SHA256 = '5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843';

test.each(['text:Jefe', 'hex:4a656665', '4A:65:66:65', Buffer.from('Jefe')])('the key %s', (key) => {
  expect(hmac(DATA, { hash: 'sha256', key })).toBe(RFC_SHA256);
});

test.each<[HmacOptions, string]>([
  [{ key: 'openssl' }, mac(DATA, OPENSSL)],
  [{ key: 'redhat' }, mac(DATA, REDHAT)],
  [{ key: 'suse' }, mac(DATA, SUSE)],
  [{ key: 'hmaccalc' }, mac(DATA, HMACCALC, 'sha512')],
  [{ key: 'redhat', hash: 'sha1' }, mac(DATA, REDHAT, 'sha1')],
  [{ hash: 'sha384' }, mac(DATA, 'etaonrishdlcupfm', 'sha384')],
])('%j', (options, expected) => {
  expect(checkHmac(DATA, expected, options)).toMatchObject({ status: 'valid', computed: expected });
});

test('what cannot be meant is refused', () => {
  for (const key of ['redhta', 'hex:abc', 'constructor', ''])
    expect(() => hmac(DATA, { key })).toThrow('unknown key');
  expect(() => hmac(DATA, { hash: 'md5' as 'sha1' })).toThrow('unknown hash md5');
  expect(() => checkHmac(DATA, '0'.repeat(40), { key: 'redhat' })).toThrow('must be 64 hex digits');
  expect(() => writeHmac(tempFile(DATA), { key: 'redhat' })).toThrow('a .sha1 file cannot hold');
});

test('the command names the hash in its line', () => {
  const { stdout } = runProgram('incorekit', ['hmac', '--hash', 'sha256', '--key', 'text:Jefe', '-'], {
    input: DATA,
  });
  expect(stdout).toBe(`HMAC-SHA256(stdin)= ${RFC_SHA256}\n`);
});
