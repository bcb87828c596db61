import { describe, expect, test } from 'vitest';
import { corpusEntries, corpusEntry, corpusModule } from '../../corpus/manifest.js';
import type { ImageSymbol } from '../../src/image/image.js';
import { embed, verify } from '../../src/index.js';
import { boringssl } from '../../src/schemes/boringssl/index.js';
import { imageOf } from '../image/support.js';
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

describe('a stripped module with one bit changed', () => {
  const NAME = 'bssl-x64-static.embedded-stripped';
  const withBitChanged = (offset: number): Buffer => {
    const bytes = corpusBytes(NAME);
    bytes[offset]! ^= 1;
    return bytes;
  };

  test.each([0, 10, 19])("in byte %i of the test's own name is a mismatch", (at) => {
    expect(onlyModule(withBitChanged(corpusBytes(NAME).indexOf('FIPS integrity test') + at)).status).toBe(
      'mismatch',
    );
  });

  /** The displacement of the `lea` that takes the test's name. */
  function referenceToName(): number {
    const bytes = corpusBytes(NAME);
    const name = bytes.indexOf('FIPS integrity test');
    return bytes.findIndex(
      (_, at) => at + 4 <= bytes.length && at + 4 + bytes.readInt32LE(at) === name && bytes[at - 2] === 0x8d,
    );
  }

  test('in the code that takes that name is undetermined, and not absent', () => {
    expect(onlyModule(withBitChanged(referenceToName()))).toMatchObject({
      status: 'undetermined',
      reason: expect.stringContaining('--symbols'),
    });
  });

  test('in a Go program is not sent for symbols that Go does not write', () => {
    const bytes = withBitChanged(referenceToName());
    bytes.write('runtime.goexit', bytes.indexOf('anchor of the corpus'));
    expect(onlyModule(bytes).reason).toMatch(/; Go links a finished module, so build the program again/);
  });
});

test('a program that only holds the messages has no module', () => {
  const bytes = corpusBytes('go-x64-no-crypto');
  bytes.write('FIPS integrity test\0', bytes.indexOf('spare bytes among hashed constants'));
  expect(verify(bytes, { scheme: 'boringssl' }).status).toBe('no-module');
});

test('more modules than the limit are an error, not a shorter list', () => {
  const bytes = corpusBytes('bssl-x64-static.o.embedded');
  const markers = Array.from({ length: 17 }, (_, index) => BigInt(index)).flatMap((index) =>
    ['start', 'end'].map((edge, at) => ({
      ...{ name: `copy${index}_BORINGSSL_bcm_text_${edge}`, address: 0x100n + 2n * index + BigInt(at) },
      ...{ size: 0, kind: 'other', thumb: false, local: true },
    })),
  ) as ImageSymbol[];
  const symbols = { find: () => markers, all: () => markers };
  expect(() => boringssl.find(imageOf(bytes), { symbols, place: () => undefined })).toThrow(
    'BoringSSL modules exceed the limit of 16',
  );
});
