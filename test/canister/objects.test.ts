import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { IncorekitError, verify } from '../../src/index.js';
import { APP, bytesIn, moduleOf, OBJECT, pathIn, TARGETS } from './support.js';

test.each([
  ['a missing file', pathIn('x64', 'missing.o'), 'not-found', 'no such file'],
  ['a program', APP, 'unsupported', 'is already linked'],
  ['no bytes', new Uint8Array(), 'empty-file', 'is empty'],
  ['text', Buffer.from('HMAC-SHA1(fipscanister.o)= 00'), 'unknown-format', 'is not'],
  ['an empty archive', Buffer.from('!<arch>\n'), 'empty-file', 'is an archive with no members'],
])('%s is refused as the canister', (_, canister, code, cause) => {
  expect(() => verify(APP, { canister })).toThrow(
    expect.objectContaining({ code, message: expect.stringContaining(`the canister: ${cause}`) }),
  );
});

test('a damaged member of a library is named', () => {
  const library = bytesIn('macho-x64', 'fipscanister.a');
  library.fill(0, library.indexOf('cffaedfe', 0, 'hex'), library.indexOf('cffaedfe', 0, 'hex') + 4);
  expect(() => verify(APP, { canister: library })).toThrow('the canister: member fips_start.o: ');
});

test.each(TARGETS)('$name: half of its canister is an error, and no match', ({ canister, app }) => {
  const bytes = readFileSync(canister);
  expect(() => verify(app, { canister: bytes.subarray(0, (bytes.length >> 1) | 1) })).toThrow(IncorekitError);
});

test('an array that has changed since the last call is read again', () => {
  const object = readFileSync(OBJECT);
  expect(moduleOf(APP, object).canister?.status).toBe('match');
  object.write('S', object.indexOf('spare bytes among hashed code'));
  expect(moduleOf(APP, object).canister?.status).toBe('different');
});
