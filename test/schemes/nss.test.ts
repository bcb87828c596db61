import { createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { embed, verify } from '../../src/index.js';
import { change, library, mac, messagesOf, moduleOf, system, verdict } from './side-files/samples.js';

const softoken = (version: string) => library('libsoftokn3.so', { texts: [`Version: NSS ${version}`] });
const SOFTOKEN = softoken('3.110');
const KEY = Buffer.alloc(32, 7);

function chk(header: string, ...items: Buffer[]): Buffer {
  const withLength = (item: Buffer) => [Buffer.from(item.length.toString(16).padStart(8, '0'), 'hex'), item];
  return Buffer.concat([Buffer.from(header, 'hex'), ...items.flatMap(withLength)]);
}

const hmacChk = (bytes: Buffer, key = KEY, hash = 'sha256', code = '04') =>
  chk(`f1c502010000000c800000${code}`, key, Buffer.from(mac(bytes, key, hash), 'hex'));
const install = (content: Buffer | string, bytes = SOFTOKEN) =>
  system({ 'libsoftokn3.so': bytes, 'libsoftokn3.chk': content });

/** FIPS 186-4's verification, apart from `node:crypto`. */
function isSigned(file: Buffer, bytes: Buffer, hash: string): boolean {
  const items: string[] = [];
  for (let at = 12; at < file.length; at += 4 + file.readUInt32BE(at)) {
    items.push(file.toString('hex', at + 4, at + 4 + file.readUInt32BE(at)));
  }
  const signature = items.pop()!;
  const halves = [signature.slice(0, signature.length / 2), signature.slice(signature.length / 2)];
  const numbers = [...items, ...halves, createHash(hash).update(bytes).digest('hex')];
  const [p, q, g, y, r, s, z] = numbers.map((digits) => BigInt(`0x${digits}`)) as [
    bigint,
    bigint,
    bigint,
    bigint,
    bigint,
    bigint,
    bigint,
  ];
  const power = (base: bigint, exponent: bigint, modulus: bigint): bigint =>
    [...exponent.toString(2)].reduce(
      (value, bit) => (value * value * (bit === '1' ? base : 1n)) % modulus,
      1n,
    );
  const w = power(s, q - 2n, q);
  return ((power(g, (z * w) % q, p) * power(y, (r * w) % q, p)) % p) % q === r;
}

test.each([
  ['sha256', '04'],
  ['sha512', '06'],
  ['sha1', '03'],
])('the HMAC form with %s keeps its key and hash', (hash, code) => {
  const at = install(hmacChk(SOFTOKEN, KEY, hash, code));
  expect(moduleOf(at('libsoftokn3.so'))).toMatchObject({
    scheme: 'nss',
    status: 'valid',
    hash,
    version: '3.110',
  });
  const changed = change(at('libsoftokn3.so'));
  expect(verdict(at('libsoftokn3.so'))).toBe('mismatch changed-after-digest');
  embed(at('libsoftokn3.so'));
  expect(readFileSync(at('libsoftokn3.chk'))).toEqual(hmacChk(changed, KEY, hash, code));
});

test('the DSA form is signed anew, with new parameters only if the old ones are of no use', () => {
  const filler = (length: number) => Buffer.alloc(length, 0x80);
  const at = install(chk('f1c501020000000c00000001', ...[128, 20, 128, 128, 40].map(filler)));
  expect(moduleOf(at('libsoftokn3.so'))).toMatchObject({ status: 'mismatch', embedded: null, hash: 'sha1' });
  embed(at('libsoftokn3.so'));
  const first = readFileSync(at('libsoftokn3.chk'));
  expect(isSigned(first, SOFTOKEN, 'sha1')).toBe(true);
  expect(embed(at('libsoftokn3.so')).written).toBe(false);

  const changed = change(at('libsoftokn3.so'));
  expect(verify(at('libsoftokn3.so')).status).toBe('mismatch');
  embed(at('libsoftokn3.so'));
  const second = readFileSync(at('libsoftokn3.chk'));
  expect([isSigned(second, changed, 'sha1'), isSigned(second, SOFTOKEN, 'sha1')]).toEqual([true, false]);
  expect(second.subarray(0, 160)).toEqual(first.subarray(0, 160));
});

test('cure of form-assumed: a missing file takes the form of its siblings', () => {
  const unknown = library('libsoftokn3.so');
  const at = system({ 'libsoftokn3.so': unknown, 'libfreeblpriv3.so': library('libfreeblpriv3.so') });
  expect(verdict(at('libsoftokn3.so'))).toBe('unpatched side-file-missing form-assumed');
  writeFileSync(at('libfreeblpriv3.chk'), hmacChk(Buffer.of()));
  expect(verdict(at('libsoftokn3.so'))).toBe('unpatched side-file-missing');
  embed(at('libsoftokn3.so'));
  expect(readFileSync(at('libsoftokn3.chk'))).toEqual(hmacChk(unknown));
});

test('an old NSS is warned of the HMAC form', () => {
  const old = softoken('3.87.1');
  expect(verdict(install(hmacChk(old), old)('libsoftokn3.so'))).toBe('valid form-too-new');
});

test.each([
  [Buffer.from(hmacChk(SOFTOKEN).toString('latin1')), 'does not start as a .chk file does'],
  [hmacChk(SOFTOKEN).subarray(0, -1), 'is cut short'],
  [hmacChk(SOFTOKEN, KEY, 'sha256', '09'), 'unknown hash 9'],
  [hmacChk(SOFTOKEN, KEY.subarray(0, 8)), 'shorter key'],
  [chk('f1c503010000000c80000004'), 'unknown version 3.1'],
  [chk('f1c50201ffffffff80000004'), 'is cut short'],
])('a damaged file is named, and written anew: %#', (content, fault) => {
  const at = install(content);
  expect(verdict(at('libsoftokn3.so'))).toBe('mismatch side-file-rejected');
  expect(messagesOf(at('libsoftokn3.so'))).toContain(fault);
  embed(at('libsoftokn3.so'));
  expect(readFileSync(at('libsoftokn3.chk'))).toEqual(hmacChk(SOFTOKEN, Buffer.alloc(32)));
});

test('the stub that only loads freeblpriv3 needs no file', () => {
  const at = system({ 'libfreebl3.so': library('libfreebl3.so', { texts: ['libfreeblpriv3.so'] }) });
  expect(verify(at('libfreebl3.so')).status).toBe('no-module');
});
