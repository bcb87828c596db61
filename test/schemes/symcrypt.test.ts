import { expect, test } from 'vitest';
import { embed } from '../../src/index.js';
import { corpusBytes } from '../support/files.js';
import { codesOf, onlyModule } from '../support/reports.js';
import { scenarioFile, symbolValueOffset } from '../support/scenario-files.js';

const OPTIONS = { scheme: 'symcrypt' } as const;
const KEY = 'a key of the corpus, of 32 bytes';
const PLACEHOLDER = Buffer.from('5b75bbe49e180355084e3fe7607e4f08aa770f0babc6585aa99f834bd06e6705', 'hex');
const SPARE = 'spare bytes among hashed constants';
const E_SHNUM = 60;

function withoutNames(bytes: Buffer): Buffer {
  for (let at; (at = bytes.indexOf('SymCryptVolatile')) >= 0;) bytes.write('x', at);
  return bytes;
}

/** In the corpus's libraries, constants lie at the offsets that are their addresses. */
function offsetOf(variable: string): number {
  const bytes = corpusBytes('symcrypt-damaged/sealed');
  return bytes.readUInt32LE(symbolValueOffset(bytes, `SymCryptVolatileFips${variable}`));
}

test.each(['x64', 'arm64', 'thumb'])(
  'embed gives the unsealed %s the words of the corpus, names or not',
  (cpu) => {
    const sealed = corpusBytes(`symcrypt-${cpu}/sealed`);
    const named = corpusBytes(`symcrypt-${cpu}/unsealed`);
    const { edits } = embed(withoutNames(Buffer.from(named)), OPTIONS);
    expect(edits.map(({ purpose }) => purpose)).toEqual(['key', 'address of the key', 'boundary', 'digest']);
    for (const { offset, length, after } of edits.slice(1, 3)) {
      expect(after).toBe(sealed.toString('hex', offset, offset + length));
    }
    expect(embed(named, OPTIONS).edits).toEqual(edits);
    expect(embed(named, OPTIONS)).toMatchObject({ status: 'valid', written: false });
  },
);

test.each(['x64', 'arm64', 'thumb'])('embed keeps the key of the stripped %s, and finds its slot', (cpu) => {
  const { bytes, digest } = scenarioFile(`symcrypt-${cpu}/sealed`);
  const spoiled = Buffer.from(bytes);
  const slot = bytes.indexOf(digest, 'hex');
  spoiled.fill(7, slot, slot + 32);
  expect(onlyModule(spoiled, OPTIONS)).toMatchObject({ status: 'mismatch', embedded: '07'.repeat(32) });
  embed(spoiled, OPTIONS);
  expect(spoiled.equals(bytes)).toBe(true);
});

test.each([
  ['HmacKeyRva', 0],
  ['HmacKeyRva', 2],
  ['BoundaryOffset', 2],
  ['BoundaryOffset', 7],
])('with no names, a changed bit in %s, byte %d, is a mismatch that embed mends', (variable, byte) => {
  const sealed = withoutNames(corpusBytes('symcrypt-damaged/sealed'));
  const spoiled = Buffer.from(sealed);
  spoiled[offsetOf(variable) + byte]! ^= 0x10;
  const module = onlyModule(spoiled, OPTIONS);
  expect([module.status, ...codesOf(module)]).toEqual(['mismatch', 'damaged-record']);
  embed(spoiled, OPTIONS);
  expect(spoiled.equals(sealed)).toBe(true);
});

test('a boundary that takes in variables is reported', () => {
  const bytes = corpusBytes('symcrypt-damaged/sealed');
  bytes[offsetOf('BoundaryOffset')]! += 0x10;
  expect(codesOf(onlyModule(bytes, OPTIONS))).toEqual(['writable-in-range']);
});

test('a changed name of the library does not hide it', () => {
  const bytes = corpusBytes('symcrypt-x64/sealed');
  bytes[bytes.indexOf('libsymcrypt')]! ^= 1;
  expect(onlyModule(bytes, OPTIONS).status).toBe('mismatch');
});

test('the right digest in a variable that the check does not use is a mismatch', () => {
  const { bytes, digest } = scenarioFile('symcrypt-damaged/sealed');
  const slot = bytes.indexOf(digest, 'hex');
  bytes.fill(7, slot, slot + 32).write(digest, slot - 32, 'hex');
  bytes[symbolValueOffset(bytes, 'SymCryptVolatileFipsHmacDigest')]! -= 32;
  const module = onlyModule(bytes, OPTIONS);
  expect([module.status, ...codesOf(module)]).toEqual(['mismatch', 'symbols-disagree']);
});

test('swapped names of the two words do not change what embed writes', () => {
  const bytes = corpusBytes('symcrypt-x64/unsealed');
  const { edits } = embed(bytes, { ...OPTIONS, dryRun: true });
  const [one, other] = ['HmacKeyRva', 'BoundaryOffset'].map((name) =>
    symbolValueOffset(bytes, `SymCryptVolatileFips${name}`),
  );
  [bytes[one!], bytes[other!]] = [bytes[other!]!, bytes[one!]!];
  const report = embed(bytes, OPTIONS);
  expect([report.edits, codesOf(report.modules[0]!)]).toEqual([edits, ['symbols-disagree']]);
});

test('embed refuses when the section headers do not show the boundary', () => {
  const bytes = corpusBytes('symcrypt-x64/unsealed');
  bytes.write('\0.dat_', bytes.lastIndexOf('\0.data\0'));
  expect(() => embed(bytes, OPTIONS)).toThrow(/where \.data starts/);
});

test('with a key of ours, stripping is proven to be the cause, and is not blamed for anything else', () => {
  const sealed = corpusBytes('symcrypt-x64/unsealed');
  embed(sealed, OPTIONS);
  const [stripped, changed] = [Buffer.from(sealed), Buffer.from(sealed)];
  stripped.fill(0, 40, 48).fill(0, E_SHNUM, E_SHNUM + 4);
  expect(onlyModule(stripped, OPTIONS).findings).toMatchObject([
    { code: 'stripped-after-sealing', severity: 'error' },
  ]);
  changed[changed.indexOf(SPARE)]! ^= 1;
  expect(onlyModule(changed, OPTIONS)).toMatchObject({ status: 'mismatch', findings: [] });
});

test('a key is kept even in a library whose other placeholders are all still there', () => {
  const bytes = corpusBytes('symcrypt-x64/unsealed');
  const key = bytes.indexOf(PLACEHOLDER);
  bytes.write(KEY, key);
  expect(embed(withoutNames(bytes), OPTIONS).status).toBe('valid');
  expect(bytes.indexOf(KEY)).toBe(key);
});
