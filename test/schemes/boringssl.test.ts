import { describe, expect, test } from 'vitest';
import { corpusEntries, corpusEntry, corpusModule } from '../../corpus/manifest.js';
import { embed, verify } from '../../src/index.js';
import { corpusBytes, corpusPath } from '../support/files.js';
import { codesOf, onlyModule, withDigest } from '../support/reports.js';
import { runProgram } from '../support/run.js';

test.each([
  ['bssl-x64-static.embedded', 'static form', 'sha256'],
  ['bssl-x64-static-sha512.embedded-stripped', 'static form', 'sha512'],
  ['bssl-x64-static.o.embedded', 'static form', 'sha256'],
  ['bssl-arm64-static-sha512.o.embedded-stripped', 'static form', 'sha512'],
  ['bssl-x64-sha512.so.embedded', 'shared form', 'sha512'],
  ['bssl-thumb-long-slot.so.embedded-stripped', 'shared form', 'sha256'],
  ['bssl-arm64-hidden.so.embedded-stripped', 'shared form', 'sha256'],
])('%s is valid, and its form and hash are named', (name, version, hash) => {
  expect(onlyModule(corpusBytes(name))).toMatchObject({ status: 'valid', version, hash });
});

describe('an unpatched file that does not tell its hash', () => {
  const NAME = 'bssl-x64-sha512.so';

  test('gets SHA-256, with a warning', () => {
    const { modules } = embed(corpusBytes(NAME));
    expect([modules[0]!.hash, codesOf(modules[0]!)[0]]).toEqual(['sha256', 'hash-assumed']);
  });

  test('can be embedded again with the right hash', () => {
    const bytes = corpusBytes(NAME);
    embed(bytes);
    expect(codesOf(onlyModule(bytes, { hash: 'sha512' }))).toContain('other-hash-matches');
    embed(bytes, { hash: 'sha512' });
    expect(bytes.equals(corpusBytes(`${NAME}.embedded`))).toBe(true);
  });
});

test('a 32-byte slot never gets a 64-byte digest', () => {
  const bytes = corpusBytes('bssl-x64.so');
  expect(codesOf(onlyModule(bytes, { hash: 'sha512' }))).toContain('hash-ignored');
  embed(bytes, { hash: 'sha512' });
  expect(bytes.equals(corpusBytes('bssl-x64.so.embedded'))).toBe(true);
});

test.each(['bssl-x64.so', 'bssl-x64.so.stripped', 'bssl-x64-static.o'])(
  'a stale digest in %s is replaced',
  (name) => {
    const stale = corpusModule('bssl-arm64-static').digest!;
    const bytes = withDigest(name, stale);
    expect(onlyModule(bytes)).toMatchObject({ status: 'mismatch', embedded: stale });
    embed(bytes);
    expect(bytes.equals(withDigest(name))).toBe(true);
  },
);

test.each(['bssl-x64-static', 'bssl-x64-hidden.so'])('%s is embedded after it was stripped', (name) => {
  const bytes = corpusBytes(`${name}.stripped`);
  expect(onlyModule(bytes)).toMatchObject({ status: 'unpatched', computed: corpusModule(name).digest });
  embed(bytes);
  expect(bytes.equals(corpusBytes(`${name}.embedded-stripped`))).toBe(true);
});

describe('a linker map', () => {
  const NAME = 'bssl-pe-x64.dll';
  const MAP = corpusEntry(NAME).linkerMap!;
  const withMap = (map: string | Buffer) => onlyModule(corpusBytes(NAME), { map: Buffer.from(map) });

  test.each(corpusEntries({ scheme: 'boringssl', format: 'pe', state: 'unpatched' }))(
    'gives the ranges of $name',
    ({ name, linkerMap, modules }) => {
      const { computed, ranges } = onlyModule(corpusBytes(name), { map: Buffer.from(linkerMap!) });
      expect([computed, ranges[0]!.foundBy.start]).toEqual([modules[0]!.digest, 'linker-map']);
    },
  );

  test('is read as Windows saves it', () => {
    const saved = Buffer.from(`\ufeff${MAP.replaceAll('\n', '\r\n')}`, 'utf16le');
    expect(withMap(saved).computed).toBe(corpusModule(NAME).digest);
  });

  test.each([
    ['of another build', corpusEntry('bssl-pe-arm64.dll').linkerMap!, 'from another build'],
    ['with no heading', MAP.replace('Publics', ''), 'no "Publics by Value" heading'],
    ['with a marker missing', MAP.replace('bcm_text_end', 'other'), 'BORINGSSL_bcm_text_end is not defined'],
    ['with a marker twice', MAP.replace(/.*bcm_text_end.*\n/, '$&$&'), 'a second time'],
  ])('%s is refused', (_name, map, message) => expect(() => withMap(map)).toThrow(message));
});

test('--scheme leaves the other schemes out, and the drop-ins keep to OpenSSL', () => {
  expect(verify(corpusBytes('bssl-x64.so'), { scheme: 'go' }).status).toBe('no-module');
  expect(runProgram('incore', ['-dso', corpusPath('bssl-x64.so')])).toMatchObject({
    status: 255,
    stdout: '',
  });
});
