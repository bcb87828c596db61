import { appendFileSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { embed, verify } from '../../src/index.js';
import { writeElf, type ElfSpec } from './side-files/elf.js';
import {
  change,
  EDITS,
  mac,
  messagesOf,
  moduleOf,
  OPENSSL,
  system,
  text,
  verdict,
} from './side-files/samples.js';

const STATUS = 'INSTALL_SELF_TEST_KATS_RUN';
const OWN_KEY = Buffer.from('000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f', 'hex');

/** From 3.1 the default key is a constant too, whatever the key in force is. */
const provider = (spec: ElfSpec = {}, version = '3.1.2') =>
  writeElf({
    exports: ['OSSL_provider_init'],
    texts: ['Module_Integrity', 'module-filename', 'module-mac', version, OPENSSL],
    data: OPENSSL,
    ...spec,
  });
const FIPS = provider().bytes;
const pairs = (digits: string) => digits.toUpperCase().match(/../g)!.join(':');
const cnf = (bytes: Buffer, key = OPENSSL) =>
  `[fips_sect]\nactivate = 1\nmodule-mac = ${pairs(mac(bytes, key))}\n`;
const installPair = (key: Buffer) =>
  `install-mac = ${pairs(mac(Buffer.from(STATUS), key))}\ninstall-status = ${STATUS}\n`;
const beside = (content: string | Buffer, bytes = FIPS) =>
  system({ 'fips.so': bytes, 'fipsmodule.cnf': content });

describe('where the configuration is found', () => {
  test.each([
    ['usr/local/lib64/ossl-modules/fips.so', 'usr/local/ssl/fipsmodule.cnf'],
    ['usr/local/lib/ossl-modules/fips.so', 'etc/ssl/fipsmodule.cnf'],
    ['usr/lib64/ossl-modules/fips.so', 'etc/pki/tls/fipsmodule.cnf'],
    ['usr/lib/x86_64-linux-gnu/ossl-modules-3/fips.so', 'usr/lib/ssl/fipsmodule.cnf'],
    ['opt/openssl/lib/ossl-modules/fips.so', 'opt/openssl/ssl/fipsmodule.cnf'],
    ['Program Files/OpenSSL/lib/ossl-modules/fips.dll', 'Program Files/Common Files/SSL/fipsmodule.cnf'],
    ['build/providers/fips.so', 'build/providers/fipsmodule.cnf'],
  ])('%s has %s', (name, config) => {
    const at = system({ [name]: FIPS, [config]: cnf(FIPS) });
    for (const options of [{}, { root: at() }]) {
      expect(moduleOf(at(name), options)).toMatchObject({
        scheme: 'openssl-provider',
        status: 'valid',
        version: '3.1.2',
        sideFile: { path: at(config) },
      });
    }
    change(at(name));
    expect(verdict(at(name), { root: at() })).toBe('mismatch changed-after-digest');
  });

  test('two that disagree prove nothing', () => {
    const name = 'usr/lib/ossl-modules/fips.so';
    const at = system({
      [name]: FIPS,
      'etc/ssl/fipsmodule.cnf': cnf(FIPS),
      'etc/pki/tls/fipsmodule.cnf': cnf(Buffer.of()),
    });
    expect(verdict(at(name))).toBe('undetermined');
    expect(verdict(at(name), { config: at('etc/ssl/fipsmodule.cnf') })).toBe('valid');
  });

  test('the one that openssl.cnf includes is in force', () => {
    const at = system({
      'usr/lib/ossl-modules/fips.so': FIPS,
      'etc/ssl/openssl.cnf': 'openssl_conf = init\n.include /opt/fips.cnf\n',
      'etc/ssl/fipsmodule.cnf': cnf(FIPS),
      'opt/fips.cnf': cnf(Buffer.of()),
    });
    expect(moduleOf(at('usr/lib/ossl-modules/fips.so'), { root: at() })).toMatchObject({
      status: 'mismatch',
      sideFile: { path: at('opt/fips.cnf') },
    });
  });

  test.each(['opt/app/fips.so', 'usr/local/lib/ossl-modules/fips.so'])(
    "the system's is not that of %s",
    (name) => {
      const other = provider({}, '3.0.9').bytes;
      const at = system({
        [name]: FIPS,
        'usr/lib64/ossl-modules/fips.so': other,
        'etc/ssl/fipsmodule.cnf': cnf(other),
      });
      expect(moduleOf(at(name), { root: at() })).toMatchObject({
        status: 'undetermined',
        computed: mac(FIPS, OPENSSL),
      });
      expect(() => embed(at(name), { root: at() })).toThrow('--config');
    },
  );
});

describe('embed', () => {
  test('changes only the MAC', () => {
    const around = (bytes: Buffer) =>
      `# caf\xe9\r\n[fips_sect]\r\nmodule-mac=${pairs(mac(bytes, OPENSSL))} # ours\r\nsecurity-checks = 0`;
    const at = beside(Buffer.from(around(FIPS), 'latin1'));
    const changed = change(at('fips.so'));
    embed(at('fips.so'));
    expect(text(at('fipsmodule.cnf'))).toBe(around(changed));
    expect(readFileSync(at('fips.so'))).toEqual(changed);
  });

  test('creates a minimal file with --config, for bytes too', () => {
    const config = system({})('new.cnf');
    expect(verdict(FIPS, { config })).toBe('unpatched side-file-missing');
    expect(embed(FIPS, { config, dryRun: true }).written).toBe(false);
    expect(existsSync(config)).toBe(false);
    embed(FIPS, { config });
    expect(text(config)).toBe(cnf(FIPS));
  });

  test('adds a MAC to the section that lacks one', () => {
    const at = beside('[fips_sect]\nactivate = 1\n[other]\nx = 1\n');
    expect(verdict(at('fips.so'))).toBe('unpatched side-file-rejected');
    embed(at('fips.so'));
    expect(text(at('fipsmodule.cnf'))).toBe(`${cnf(FIPS)}[other]\nx = 1\n`);
  });

  test('leaves a file alone that OpenSSL cannot parse', () => {
    const at = beside(`${cnf(FIPS)}stray words\n`);
    expect(verdict(at('fips.so'))).toBe('mismatch side-file-rejected');
    expect(() => embed(at('fips.so'))).toThrow('cannot parse line 4');
  });
});

test.each([
  ['CRLF line endings', 'valid side-file-edited'],
  ['a byte-order mark', 'mismatch side-file-rejected'],
  ['UTF-16 text', 'mismatch side-file-rejected'],
] as const)('a configuration with %s: %s', (name, expected) => {
  const at = beside(EDITS[name](cnf(FIPS)));
  expect(verdict(at('fips.so'))).toBe(expected);
  expect(messagesOf(at('fips.so'))).toContain(name);
  embed(at('fips.so'));
  expect(text(at('fipsmodule.cnf')).replaceAll('\r', '')).toBe(cnf(FIPS));
});

test('cure of install-mac-mismatch: only a module before 3.4 reads the install pair', () => {
  expect(verdict(beside(cnf(FIPS) + installPair(OPENSSL))('fips.so'))).toBe('valid self-tests-skipped');
  const at = beside(cnf(FIPS) + installPair(OWN_KEY));
  expect(verdict(at('fips.so'))).toBe('valid install-mac-mismatch');
  writeFileSync(at('fipsmodule.cnf'), cnf(FIPS));
  expect(verdict(at('fips.so'))).toBe('valid');
  const newer = provider({}, '3.5.0').bytes;
  expect(verdict(beside(cnf(newer) + installPair(OWN_KEY), newer)('fips.so'))).toBe('valid');
});

describe('a changed key', () => {
  const { bytes } = provider({ data: OWN_KEY });

  test('is proven by the MAC, and the test vector is not taken for it', () => {
    expect(verdict(beside(cnf(bytes, OWN_KEY), bytes)('fips.so'))).toBe('valid custom-key');
    expect(moduleOf(beside(cnf(bytes), bytes)('fips.so'))).toMatchObject({
      status: 'undetermined',
      computed: null,
    });
  });

  test('is proven by install-mac after the module changed', () => {
    const at = beside(cnf(bytes, OWN_KEY), bytes);
    const changed = change(at('fips.so'));
    expect(() => embed(at('fips.so'))).toThrow('--fips-key');
    appendFileSync(at('fipsmodule.cnf'), installPair(OWN_KEY));
    embed(at('fips.so'));
    expect(text(at('fipsmodule.cnf'))).toBe(cnf(changed, OWN_KEY) + installPair(OWN_KEY));
  });
});

test("Red Hat's form keeps the digest in .rodata1, whatever a configuration says", () => {
  const { bytes, offsets } = provider({ rodata1: true, imports: ['dladdr1'] });
  const at = beside(cnf(FIPS), bytes);
  expect(verdict(at('fips.so'))).toBe('unpatched not-embedded');
  embed(at('fips.so'));
  expect(readFileSync(at('fips.so')).subarray(offsets['.rodata1']).toString('hex', 0, 32)).toBe(
    mac(bytes, OPENSSL),
  );
  expect(text(at('fipsmodule.cnf'))).toBe(cnf(FIPS));
  change(at('fips.so'));
  expect(verdict(at('fips.so'))).toBe('mismatch changed-after-digest');
});

test('another provider is no module', () => {
  expect(verify(provider({ texts: ['OpenSSL Legacy Provider'] }).bytes).status).toBe('no-module');
});
