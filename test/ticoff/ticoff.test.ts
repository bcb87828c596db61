import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { digest, embed, inspect, verify } from '../../src/index.js';
import { tempFile } from '../support/files.js';
import { codesOf, onlyModule } from '../support/reports.js';
import { runProgram } from '../support/run.js';
import { addPremain, ASCII_AT, SEALABLE, SIGNATURE_AT, TEXT, tiProgram, without } from './samples.js';

// These digests are what OpenSSL's own incore6x printed for the same files.
const USUAL = '1cdc157e7e02e35dd08f9115c08ddbc29d10bd9c';
const UNUSUAL: Record<string, string> = {
  'a signature after the constants': 'f7da397e2f6dd769c1a2abf8a9470c384647b410',
  'constants inside the text': '4042764daec5da4fe9724d39312e1e797bcdf75e',
};
const BETWEEN_FUNCTIONS = '9e00d8f803e8b42c8a9ff14bd00d20ec8aa44d23';

const CONSTANTS_OFFSET = 22 + 28 + 5 * 48 + 0x200;

function sealedByHand(hasPremain: boolean): Buffer {
  const bytes = tiProgram(hasPremain ? addPremain : undefined);
  if (hasPremain) bytes.write(USUAL, CONSTANTS_OFFSET + ASCII_AT);
  else bytes.write(USUAL, CONSTANTS_OFFSET + SIGNATURE_AT, 'hex');
  return bytes;
}

test.each(Object.keys(SEALABLE))('a program with %s gets the digest of the original tool', (name) => {
  const bytes = tiProgram(SEALABLE[name]);
  const expected = UNUSUAL[name] ?? USUAL;
  expect(digest(bytes)).toEqual([{ scheme: 'openssl-fips', arch: 'c6x', hash: 'sha1', digest: expected }]);
  expect(verify(bytes)).toMatchObject({ format: 'ticoff', status: 'unpatched' });
  embed(bytes);
  const module = onlyModule(bytes);
  expect(module).toMatchObject({ status: 'valid', embedded: expected, findings: [] });
  bytes[module.ranges[0]!.offset!]! ^= 1;
  expect(verify(bytes).status).toBe('mismatch');
});

test('inspect gives run addresses, and leaves debug sections out', () => {
  const { images, modules } = inspect(tiProgram());
  expect(images[0]!.segments.map(({ access }) => access)).toEqual(['r-x', 'r--']);
  expect(modules[0]!.ranges[0]).toMatchObject({ address: '0x80000020', length: 0x160, section: '.text' });
});

test('without its labels, the text is not guessed', () => {
  expect(verify(tiProgram(without(/X$/))).status).toBe('undetermined');
  expect(verify(tiProgram(without(/./))).status).toBe('undetermined');
});

test('a module in an overlay is not guessed', () => {
  const overlay = { name: 'other', address: TEXT, flags: 0x20, content: Buffer.alloc(8) };
  expect(verify(tiProgram(({ sections }) => sections.push(overlay))).status).toBe('undetermined');
});

test('the unlinked canister has no digest', () => {
  const object = tiProgram((file) => {
    file.flags = 0x140;
    file.sections[0]!.relocations = 1;
  });
  expect(codesOf(onlyModule(object))).toEqual(['unlinked-object']);
});

test.each([
  ['unsupported', 'C2800', () => tiProgram((file) => (file.target = 0x9d))],
  ['malformed', 'the symbol table', () => tiProgram().subarray(0, 700)],
  ['malformed', 'the string table', () => tiProgram().subarray(0, -1)],
  ['unknown-format', 'is not', () => Buffer.from('\xc2\0 and then no header at all', 'latin1')],
])('a bad file is %s: %s', (code, message, make) => {
  expect(() => verify(make())).toThrow(
    expect.objectContaining({ code, message: expect.stringContaining(message) }),
  );
});

describe('incore6x', () => {
  const run = (...args: string[]) => runProgram('incore6x', args);

  test.each([false, true])('writes only the slot (fips_premain.c: %s)', (hasPremain) => {
    const path = tempFile(tiProgram(hasPremain ? addPremain : undefined));
    expect(run(path)).toEqual({ status: 0, stdout: '', stderr: '' });
    expect(readFileSync(path).equals(sealedByHand(hasPremain))).toBe(true);
  });

  test('prints the digest with no newline', () => {
    expect(run('-exe', tempFile(tiProgram()))).toEqual({ status: 0, stdout: USUAL, stderr: '' });
  });

  test('without the labels, it writes nothing, and warns of what it prints', () => {
    const path = tempFile(tiProgram(without(/X$/)));
    expect(run(path)).toEqual({ status: 42, stdout: '', stderr: `${path} is not cross-compiler aware.\n` });
    const stderr = expect.stringContaining('may compute another digest');
    expect(run('-dso', path)).toEqual({ status: 0, stdout: BETWEEN_FUNCTIONS, stderr });
  });

  test.each([
    [42, () => 'another format'],
    [255, () => tiProgram(without(/signature/))],
  ])('exits %i as the original does', (status, make) => {
    expect(run(tempFile(make())).status).toBe(status);
  });
});
