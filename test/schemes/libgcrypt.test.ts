import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { embed, verify } from '../../src/index.js';
import { writeElf, type ElfSpec } from './side-files/elf.js';
import { change, EDITS, mac, moduleOf, REDHAT, system, text, verdict } from './side-files/samples.js';

const UPSTREAM = 'What am I, a doctor or a moonshuttle conductor?';
const EMBEDDED = 'Libgcrypt error: integrity check failed: %s';
const NOTE = Buffer.concat([Buffer.from('0400000020000000cafe2a8e46444f00', 'hex'), Buffer.alloc(32)]);

const gcrypt = (texts: string[], spec: ElfSpec = {}) =>
  writeElf({
    soname: 'libgcrypt.so.20',
    exports: ['gcry_check_version'],
    texts: ['This is Libgcrypt 1.10.1-unknown - The GNU Crypto Library', ...texts],
    ...spec,
  });

function withNote(key: string, spec: ElfSpec = {}) {
  const { bytes, offsets, endOfSegments } = gcrypt([key, EMBEDDED], {
    ...spec,
    unloaded: { '.any-name': NOTE },
  });
  const hashed = Buffer.from(bytes.subarray(0, endOfSegments));
  if (spec.wordSize === 4) hashed.fill(0, 32, 36).fill(0, 46, 52);
  else hashed.fill(0, 40, 48).fill(0, 58, 64);
  return { bytes, slot: offsets['.any-name']! + 16, expected: mac(hashed, key) };
}

test.each([
  [REDHAT, {}],
  [UPSTREAM, { wordSize: 4 }],
  [REDHAT, { bigEndian: true }],
] as const)('the note form, with the key %s and %j', (key, spec) => {
  const { bytes, slot, expected } = withNote(key, spec);
  expect(moduleOf(bytes)).toMatchObject({ scheme: 'libgcrypt', status: 'unpatched', version: '1.10.1' });
  embed(bytes);
  expect(bytes.toString('hex', slot, slot + 32)).toBe(expected);
  expect(verdict(Buffer.concat([bytes, Buffer.from('appended')]))).toBe('valid');
  bytes[bytes.indexOf('changeable')]! ^= 1;
  expect(verdict(bytes)).toBe('mismatch');
});

test.each([
  ['in pieces, as x86 code fills in an array', REDHAT.match(/.{8}/g)!, 'mismatch'],
  ['in no form that shows', [], 'undetermined'],
])('a known key that is there %s', (_, pieces, afterChange) => {
  const { bytes } = gcrypt([...pieces, 'integrity check using']);
  const at = system({ 'libgcrypt.so.20': bytes, '.libgcrypt.so.20.hmac': mac(bytes) });
  expect(verdict(at('libgcrypt.so.20'))).toBe('valid');
  change(at('libgcrypt.so.20'));
  expect(verify(at('libgcrypt.so.20')).status).toBe(afterChange);
});

test('a key of its own is proven by the note, or else not guessed', () => {
  const { bytes, slot, expected } = withNote('a key of the vendor');
  expect(() => embed(bytes)).toThrow('none of the known keys');
  bytes.write(expected, slot, 'hex');
  expect(verdict(bytes)).toBe('valid custom-key');
});

test('a library that has lost its note is unpatched, and embed says how to add one', () => {
  const { bytes } = gcrypt([REDHAT, EMBEDDED]);
  expect(verdict(bytes)).toBe('unpatched note-missing');
  expect(() => embed(bytes)).toThrow('objcopy --add-section');
});

test('the .rodata1 form covers every byte', () => {
  const { bytes, offsets } = gcrypt([REDHAT, EMBEDDED], { rodata1: true, imports: ['dladdr1'] });
  const expected = mac(bytes);
  embed(bytes);
  expect(bytes.subarray(offsets['.rodata1']).toString('hex', 0, 32)).toBe(expected);
  expect(verdict(Buffer.concat([bytes, Buffer.of(0)]))).toBe('mismatch changed-after-digest');
});

const OLD = gcrypt([REDHAT, "Libgcrypt error: integrity check using `%s' failed: %s"]).bytes;
const oldSystem = (content: string | Buffer) =>
  system({
    'libgcrypt.so.20.2.5': OLD,
    'libgcrypt.so.20': { link: 'libgcrypt.so.20.2.5' },
    '.libgcrypt.so.20.hmac': content,
  });

test('the side file is named after the SONAME, and is not reported as fipscheck too', () => {
  const at = oldSystem(mac(OLD));
  expect(moduleOf(at('libgcrypt.so.20.2.5'))).toMatchObject({ scheme: 'libgcrypt', status: 'valid' });
  const changed = change(at('libgcrypt.so.20'));
  expect(embed(at('libgcrypt.so.20')).edits).toEqual([]);
  expect(text(at('.libgcrypt.so.20.hmac'))).toBe(`${mac(changed)}\n`);
  expect(readFileSync(at('libgcrypt.so.20'))).toEqual(changed);
});

test.each([...Object.entries(EDITS), ['a second line', (line: string) => `${line}\n`] as const])(
  'libgcrypt takes no side file with %s',
  (_, edit) => {
    expect(verdict(oldSystem(edit(`${mac(OLD)}\n`))('libgcrypt.so.20'))).toBe('mismatch side-file-rejected');
  },
);

test.each([
  ['1.5.3', 'mismatch side-file-rejected'],
  ['1.8.5', 'valid side-file-edited'],
])('a name after the digits, for %s: %s', (version, expected) => {
  const { bytes } = gcrypt([], { texts: [`This is Libgcrypt ${version} `, REDHAT, 'integrity check using'] });
  const at = system({
    'libgcrypt.so.20': bytes,
    '.libgcrypt.so.20.hmac': `${mac(bytes)}  libgcrypt.so.20\n`,
  });
  expect(verdict(at('libgcrypt.so.20'))).toBe(expected);
});

test('a build without the check is no module', () => {
  expect(verify(gcrypt(['LIBGCRYPT_FORCE_FIPS_MODE']).bytes).status).toBe('no-module');
});
