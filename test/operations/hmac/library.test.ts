import { createHash, createHmac, randomBytes } from 'node:crypto';
import { chmodSync, lstatSync, mkdirSync, readFileSync, renameSync, statSync, symlinkSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { describe, expect, test } from 'vitest';
import { checkHmac, hmac, writeHmac } from '../../../src/index.js';
import { tempFile } from '../../support/files.js';
import { EMPTY_VALUE, fileWithSha1, OTHER_VALUE, TEXT, VALUE } from './samples.js';

const LINE = `HMAC-SHA1(a.c)= ${VALUE}`;
const utf16 = (text: string) => Buffer.from(text, 'utf16le');

test('hmac takes a path or bytes, of any length', () => {
  expect(hmac(tempFile(TEXT))).toBe(VALUE);
  expect(hmac(Buffer.from(TEXT))).toBe(VALUE);
  expect(hmac(tempFile(''))).toBe(EMPTY_VALUE);
  const large = randomBytes(5 * 2 ** 20 + 1);
  expect(hmac(tempFile(large))).toBe(createHmac('sha1', 'etaonrishdlcupfm').update(large).digest('hex'));
});

describe('a .sha1 file', () => {
  test.each(
    Object.entries({
      plain: `${LINE}\n`,
      'no last newline': LINE,
      CRLF: `${LINE}\r\n`,
      CR: `\r${LINE}\r`,
      'byte-order mark': `\uFEFF${LINE}\n`,
      'UTF-16': utf16(`\uFEFF${LINE}\r\n`),
      'UTF-16 with no mark': utf16(`${LINE}\r\n`),
      'UTF-16, big-endian': utf16(`\uFEFF${LINE}\r\n`).swap16(),
      'upper case': LINE.toUpperCase(),
      'blank lines, spaces and a comment': `\n \t\n# built today\n  ${LINE} \n\n`,
      'Ctrl-Z': `${LINE}\r\n\x1a`,
      'a folder': `HMAC-SHA1(../my (x86)/lib/a.c)= ${VALUE}`,
      'a Windows folder': `HMAC-SHA1(C:\\out32dll\\a.c)= ${VALUE}`,
      'a folder in a legacy code page': Buffer.from(`HMAC-SHA1(Ren\xe9/a.c)= ${VALUE}`, 'latin1'),
      'another name': `HMAC-SHA1(fipscanister.o)= ${VALUE}`,
      'no space': `HMAC-SHA1(a.c)=${VALUE}`,
      'BSD spacing': `HMAC-SHA1 (a.c) = ${VALUE}`,
      'standard input, OpenSSL 1': `(stdin)= ${VALUE}`,
      'standard input, OpenSSL 3': `SHA1(stdin)= ${VALUE}`,
      'openssl dgst -c': `HMAC-SHA1(a.c)= ${VALUE.match(/../g)!.join(':')}`,
      'openssl dgst -r': `${VALUE} *a.c`,
      'openssl mac': VALUE.toUpperCase(),
      'the same line twice': `${LINE}\n${LINE}\n`,
      'other files too': `HMAC-SHA1(b.c)= ${OTHER_VALUE}\n${LINE}\nHMAC-SHA1(aa.c)= ${OTHER_VALUE}`,
      'other files too, in upper case': `HMAC-SHA1(B.C)= ${OTHER_VALUE}\n${LINE.toUpperCase()}`,
    }),
  )('is read with %s', (_, sha1) => {
    expect(checkHmac(fileWithSha1(sha1))).toMatchObject({ status: 'valid', expected: VALUE });
    expect(checkHmac(fileWithSha1(sha1, 'ho\n'))).toMatchObject({ status: 'mismatch', expected: VALUE });
  });

  test('tells files of one name apart by their folders', () => {
    const path = fileWithSha1('');
    const lines = `HMAC-SHA1(other/a.c)= ${OTHER_VALUE}\nHMAC-SHA1(${basename(dirname(path))}/a.c)= ${VALUE}`;
    renameSync(tempFile(lines), `${path}.sha1`);
    expect(checkHmac(path).status).toBe('valid');
  });

  test.each([
    ['', 'holds no value'],
    ['\r\n\r\n', 'holds no value'],
    [LINE.slice(0, -1), 'line 1 has 39 hex digits'],
    [`${LINE}0`, 'line 1 has 41 hex digits'],
    ['HMAC-SHA1(a.c)= ', 'line 1 has 0 hex digits'],
    [`\n${LINE}\n<html>`, 'line 3 is not of the form'],
    [`HMAC-SHA2-256(a.c)= ${'0'.repeat(64)}`, 'line 1 gives HMAC-SHA2-256, not HMAC-SHA1'],
    [`HMAC-RIPEMD-160(a.c)= ${VALUE}`, 'line 1 gives HMAC-RIPEMD-160'],
    [`${LINE}\nHMAC-SHA1(a.c)= ${OTHER_VALUE}`, 'gives different values for a.c'],
    [`HMAC-SHA1(b.c)= ${VALUE}\nHMAC-SHA1(c.c)= ${OTHER_VALUE}`, 'has several values, and none for a.c'],
    [`(${')= '.repeat(200_000)}?`, 'line 1 is not of the form'],
    ['\n'.repeat(2 ** 21), 'is too large'],
  ])('is refused when it is wrong (%#)', (sha1, message) => {
    const path = fileWithSha1(sha1);
    expect(() => checkHmac(path)).toThrow(`${path}.sha1: ${message}`);
  });

  test('is named when it is missing', () => {
    const path = tempFile(TEXT);
    expect(() => checkHmac(path)).toThrow(`${path}.sha1: no such file`);
  });
});

test('a mismatch names its cause, if that is known', () => {
  const reasonFor = (sha1: string, content?: string) => {
    const { status, reason } = checkHmac(fileWithSha1(sha1, content));
    expect(status).toBe('mismatch');
    return reason;
  };
  expect(reasonFor(LINE, 'hi\r\n')).toContain('with LF line endings');
  expect(reasonFor(`SHA1(a.c)= ${createHash('sha1').update(TEXT).digest('hex')}`)).toContain('plain SHA-1');
  expect(reasonFor(`HMAC-SHA1(b.c)= ${OTHER_VALUE}`)).toContain('recorded for b.c');
  expect(reasonFor(LINE, 'ho\n')).toBeNull();
});

test('checkHmac takes an expected value as documents print it', () => {
  const bytes = Buffer.from(TEXT);
  expect(checkHmac(bytes, ` ${VALUE.toUpperCase().replace(/.{8}/g, '$& ')}`).status).toBe('valid');
  expect(checkHmac(bytes, OTHER_VALUE)).toMatchObject({ path: null, status: 'mismatch', computed: VALUE });
  for (const wrong of ['', VALUE.slice(1), `${VALUE.slice(1)}g`]) {
    expect(() => checkHmac(bytes, wrong)).toThrow('must be 40 hex digits');
  }
});

describe('writeHmac', () => {
  test('writes the line that the original fipsld compares', () => {
    const path = tempFile(TEXT, 'a.c');
    expect(writeHmac(path)).toBe(VALUE);
    expect(readFileSync(`${path}.sha1`, 'utf8')).toBe(`${LINE}\n`);
    expect(statSync(`${path}.sha1`).mode & 0o111).toBe(0);
  });

  test('replaces an old value through a link, and keeps the mode', () => {
    const [path, elsewhere] = [tempFile(TEXT, 'a.c'), tempFile('old')];
    chmodSync(elsewhere, 0o640);
    symlinkSync(elsewhere, `${path}.sha1`);
    writeHmac(path);
    expect(lstatSync(`${path}.sha1`).isSymbolicLink()).toBe(true);
    expect([readFileSync(elsewhere, 'utf8'), statSync(elsewhere).mode & 0o777]).toEqual([`${LINE}\n`, 0o640]);
  });

  test('says what it cannot write', () => {
    const path = tempFile(TEXT);
    mkdirSync(`${path}.sha1`);
    expect(() => writeHmac(path)).toThrow(`${path}.sha1: is a folder`);
    expect(() => writeHmac(tempFile(TEXT, 'a\nb'))).toThrow('line break');
  });
});
