import { expect, test } from 'vitest';
import { embed, verify } from '../../src/index.js';
import { corpusBytes } from '../support/files.js';
import { codesOf, onlyModule } from '../support/reports.js';
import { scenarioFile, symbolValueOffset } from '../support/scenario-files.js';

const OPTIONS = { scheme: 'wolfcrypt' } as const;
const KEY = 'EAD92D38850B03D7160EA4F5C90EDD49C0B6933FAA4833213ED6F0F1596E356B';
const START_MARKER = Buffer.from('4d3c2b1a01000000', 'hex');
const END_MARKER = Buffer.from('4d3c2b1affffffff', 'hex');
const [E_MACHINE, EM_XTENSA] = [18, 94];

/** A file with the digest of its run in the slot, and its symbols. */
function sealedByHand(scenario: string): Buffer {
  const { bytes, digest } = scenarioFile(`${scenario}/unsealed`);
  bytes.write(digest, bytes.indexOf('ABCDEF0123456789'));
  return bytes;
}

test.each([
  'x64/sealed',
  'thumb/sealed',
  'macho-arm64/sealed',
  'pe-x86/sealed.dll',
  'generation-1/sealed',
  'sha384/cured-sealed',
])('embed makes of the stripped %s, with a wrong digest, what building it again made', (path) => {
  const { bytes, digest } = scenarioFile(`wolfcrypt-${path}`);
  const spoiled = Buffer.from(bytes);
  spoiled.write('not hex', bytes.indexOf(digest.toUpperCase()));
  expect(onlyModule(spoiled, OPTIONS)).toMatchObject({ status: 'mismatch', embedded: null });
  embed(spoiled, OPTIONS);
  expect(spoiled.equals(bytes)).toBe(true);
});

test('the Thumb bit stays in both ends of the text', () => {
  const [text] = onlyModule(corpusBytes('wolfcrypt-thumb/sealed'), OPTIONS).ranges;
  expect([Number(text!.address) % 2, text!.length % 2]).toEqual([1, 0]);
});

test('the digest that the source comes with is a mismatch, and is named', () => {
  const bytes = corpusBytes('wolfcrypt-x64/unsealed');
  bytes.write('D8EF7D9CD53CFB6B89BFD30CE8070F31100EB397174107796EF7F96ADFD6A50D', bytes.indexOf('ABCDEF01'));
  const module = onlyModule(bytes, OPTIONS);
  expect(module).toMatchObject({ status: 'mismatch', version: 'wolfCrypt v0.1' });
  expect(codesOf(module)).toContain('release-digest');
});

test('the right digits without their NUL are undetermined, and embed restores it', () => {
  const { bytes, digest } = scenarioFile('wolfcrypt-x64/sealed');
  const spoiled = Buffer.from(bytes);
  spoiled[bytes.indexOf(digest.toUpperCase()) + digest.length] = 0x80;
  expect(onlyModule(spoiled, OPTIONS).status).toBe('undetermined');
  embed(spoiled, OPTIONS);
  expect(spoiled.equals(bytes)).toBe(true);
});

test.each(['wolfCrypt_FIPS_first', 'wolfCrypt_FIPS_last', 'wolfCrypt_FIPS_ro_end', 'verifyCore'])(
  'a wrong value of the symbol %s is reported, and embed writes the same',
  (name) => {
    const { bytes, digest } = scenarioFile('wolfcrypt-generation-1/unsealed');
    const value = symbolValueOffset(bytes, name);
    bytes.writeUInt32LE(bytes.readUInt32LE(value) - 4, value);
    const [module] = embed(bytes, OPTIONS).modules;
    expect([module!.embedded, codesOf(module!)]).toEqual([
      digest,
      expect.arrayContaining(['symbols-disagree']),
    ]);
  },
);

test('the right digest in a string that the check does not compare with is a mismatch', () => {
  const { bytes, digest } = scenarioFile('wolfcrypt-generation-1/unsealed');
  const decoy = bytes.indexOf('wolfCrypt v0.1');
  bytes.write(`${digest}\0`, decoy);
  const slot = symbolValueOffset(bytes, 'verifyCore');
  bytes.writeUInt32LE(bytes.readUInt32LE(slot) + decoy - bytes.indexOf('ABCDEF01'), slot);
  expect(onlyModule(bytes, OPTIONS)).toMatchObject({ status: 'mismatch', computed: digest });
});

test('on a CPU with no decoder, names prove a valid file, and never a wrong one', () => {
  const sealed = sealedByHand('wolfcrypt-x64');
  const unsealed = corpusBytes('wolfcrypt-x64/unsealed');
  for (const bytes of [sealed, unsealed]) bytes.writeUInt16LE(EM_XTENSA, E_MACHINE);
  expect(onlyModule(sealed, OPTIONS)).toMatchObject({ status: 'valid', slot: { foundBy: 'digest-match' } });
  expect(onlyModule(unsealed, OPTIONS)).toMatchObject({ status: 'undetermined', computed: null });
  expect(() => embed(unsealed, OPTIONS)).toThrow(/cannot be followed/);
});

test('markers and a key with no check are undetermined', () => {
  const bytes = corpusBytes('wolfcrypt-x64/sealed');
  const [text] = onlyModule(bytes, OPTIONS).ranges;
  bytes.fill(0xcc, text!.offset!, text!.offset! + text!.length);
  expect(onlyModule(bytes, OPTIONS)).toMatchObject({
    status: 'undetermined',
    reason: expect.stringContaining('no code in it'),
  });
});

test('a pcapng header, which has the bytes of a marker, is no module', () => {
  const bytes = corpusBytes('elf-x64-aware');
  const spare = bytes.indexOf('spare bytes among hashed constants');
  bytes.set(START_MARKER, spare);
  expect(verify(bytes, OPTIONS).status).toBe('no-module');
  bytes.set(END_MARKER, spare + 8);
  expect(verify(bytes, OPTIONS).status).toBe('no-module');
});

test('markers that no check accounts for are named, and so are those past the limit', () => {
  const bytes = corpusBytes('wolfcrypt-too-large/faulty');
  const ballast = bytes.indexOf(START_MARKER) + 0x100;
  for (let copy = 0; copy < 20; copy++) bytes.set([...START_MARKER, ...END_MARKER], ballast + 16 * copy);
  const reasons = verify(bytes, OPTIONS).modules.map(({ reason }) => reason ?? 'read');
  expect([reasons[0], reasons[1], reasons.at(-1)]).toEqual([
    'read',
    expect.stringContaining('no code in it'),
    expect.stringContaining('more than 16 copies'),
  ]);
});

test('embed seals every copy', () => {
  const { bytes, digest } = scenarioFile('wolfcrypt-two-copies/app');
  const { modules } = embed(bytes, OPTIONS);
  expect(modules.map(({ status }) => status)).toEqual(['valid', 'valid']);
  expect(modules[1]!.embedded).toBe(digest);
});

test('a key on the stack that is not the usual one is not guessed at', () => {
  const bytes = corpusBytes('wolfcrypt-generation-1/unsealed');
  expect(codesOf(onlyModule(bytes, OPTIONS))).toContain('key-assumed');
  bytes.write('0000', bytes.indexOf(KEY.slice(16, 24)));
  expect(onlyModule(bytes, OPTIONS)).toMatchObject({ status: 'undetermined', computed: null });
});

test.each([
  ['wolfcrypt-run-time-slot/app', /DYNAMIC_HASH_VALUE/],
  ['wolfcrypt-sha384/faulty', /any 96 hex digits/],
  ['wolfcrypt-reversed/faulty', /wolfcrypt_first\.o/],
])('embed refuses %s, and changes nothing', (path, reason) => {
  const bytes = corpusBytes(path);
  expect(() => embed(bytes, OPTIONS)).toThrow(reason);
  expect(bytes.equals(corpusBytes(path))).toBe(true);
});
