import { closeSync, openSync, readFileSync, readSync, statSync, writeSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { corpusEntries, corpusEntry, corpusModule } from '../../../corpus/manifest.js';
import {
  digest,
  embed,
  IncorekitError,
  UnprovenError,
  verify,
  type EmbedOptions,
} from '../../../src/index.js';
import { corpusBytes, tempFile } from '../../support/files.js';
import {
  holdsDigests,
  fatWithSlice,
  withAuthenticode,
  withCmsSignature,
  withEncryption,
  withFlippedBit,
  withoutModule,
} from '../../support/samples.js';

/** The error of an `embed` that must fail and change nothing. */
function refusal(bytes: Buffer, options: EmbedOptions = {}): IncorekitError {
  const copy = Buffer.from(bytes);
  try {
    embed(copy, options);
  } catch (error) {
    expect(copy.equals(bytes)).toBe(true);
    expect(error).toBeInstanceOf(IncorekitError);
    return error as IncorekitError;
  }
  throw new Error('embed did not refuse');
}

/** A fat file's twin was linked anew, and has other UUIDs. */
const TWINS = corpusEntries({ state: 'embedded' }).filter(
  ({ name, derivedFrom, outcome }) =>
    name === `${derivedFrom}.embedded` && outcome === 'passes' && !name.includes('fat'),
);

test.each(TWINS)(
  'embedding gives $name, which passed its own check, byte for byte',
  ({ name, derivedFrom, modules }) => {
    const bytes = corpusBytes(derivedFrom!);
    const hash = modules[0]!.digest!.length === 128 ? 'sha512' : undefined;
    expect(embed(bytes, { hash })).toMatchObject({ path: null, status: 'valid', written: true });
    expect(bytes.equals(corpusBytes(name))).toBe(true);
    expect(embed(bytes)).toMatchObject({ written: false, edits: [] });
  },
);

test('a view is patched within its bounds', () => {
  const file = corpusBytes('elf-x64-aware');
  const padding = Buffer.alloc(33, 0xaa);
  const whole = new Uint8Array(Buffer.concat([padding, file, padding]));
  embed(whole.subarray(padding.length, -padding.length));
  expect(Buffer.concat([padding, corpusBytes('elf-x64-aware.embedded'), padding]).equals(whole)).toBe(true);
});

test('a right digest in upper case is left alone', () => {
  const bytes = corpusBytes('elf-x64-aware.embedded');
  const { digest, slotOffset } = corpusModule('elf-x64-aware');
  bytes.write(digest!.toUpperCase(), slotOffset!);
  expect(embed(bytes)).toMatchObject({ status: 'valid', written: false });
});

test('a stale FIPS_signature, which the program prefers to the text, is written too', () => {
  const bytes = corpusBytes('elf-x64-aware.embedded');
  const signature = bytes.indexOf(
    Buffer.from(`00ff${'00'.repeat(18)}`, 'hex'),
    corpusModule('elf-x64-aware').slotOffset!,
  );
  bytes[signature] = 1;
  expect(verify(bytes).status).toBe('mismatch');
  embed(bytes);
  expect(bytes.toString('hex', signature, signature + 20)).toBe(corpusModule('elf-x64-aware').digest);
});

test.each(['pe-x64-checksum.dll', 'macho-arm64-signed'])(
  '%s is finished when only its digest was written',
  (name) => {
    const bytes = corpusBytes(name);
    bytes.write(corpusModule(name).digest!, corpusModule(name).slotOffset!);
    expect(embed(bytes).edits.map(({ purpose }) => purpose)).not.toContain('digest');
    expect(bytes.equals(corpusBytes(`${name}.embedded`))).toBe(true);
  },
);

describe('a fat file', () => {
  const [first, second] = corpusEntry('macho-fat').modules;

  test('is patched in no slice if one is unproven, unless another is selected', () => {
    const bytes = fatWithSlice('unproven');
    expect(refusal(bytes)).toMatchObject({
      code: 'undetermined',
      message: expect.stringContaining('--arch'),
    });
    expect(embed(bytes, { arch: first!.arch }).edits[0]).toMatchObject({ offset: first!.slotOffset });
  });

  test('gets a warning for a slice with no module', () => {
    const { status, warnings } = embed(fatWithSlice('no-module'));
    expect(status).toBe('valid');
    expect(warnings).toEqual([
      { code: 'slice-without-module', message: expect.stringContaining(second!.arch) },
    ]);
  });

  test('keeps the slices that are right', () => {
    const { edits } = embed(withFlippedBit('macho-fat.embedded', 1));
    expect(edits.filter(({ purpose }) => purpose === 'digest')).toMatchObject([
      { offset: second!.slotOffset },
    ]);
  });

  test('is patched beyond 4 GiB, and stays sparse', () => {
    const SHIFT = 5 * 2 ** 30;
    const bytes = corpusBytes('macho-fat64');
    const offsetField = 8 + 32 + 8;
    const offset = Number(bytes.readBigUInt64BE(offsetField));
    bytes.writeBigUInt64BE(BigInt(offset + SHIFT), offsetField);
    const path = tempFile(bytes);
    const descriptor = openSync(path, 'r+');
    writeSync(descriptor, bytes, offset, bytes.length - offset, offset + SHIFT);
    closeSync(descriptor);

    embed(path);
    const near = Buffer.alloc(offset);
    const far = Buffer.alloc(bytes.length - offset);
    const result = openSync(path, 'r');
    readSync(result, near, 0, offset, 0);
    readSync(result, far, 0, far.length, offset + SHIFT);
    closeSync(result);
    expect(holdsDigests(Buffer.concat([near, far]), 'macho-fat64')).toBe(true);
    expect(statSync(path).blocks * 512).toBeLessThan(2 ** 24);
  });
});

describe.each([
  ['Authenticode', withAuthenticode, 'pe-x64-checksum.dll'],
  ['a CMS signature', withCmsSignature, 'macho-arm64-signed'],
])('a file with %s', (_, sign, name) => {
  test.each([{}, { dryRun: true }])('is refused (%j)', (options) => {
    expect(refusal(sign(name), options)).toMatchObject({
      code: 'signed',
      message: expect.stringContaining('embed first, then sign'),
    });
  });

  test('is patched by force, with a warning', () => {
    const path = tempFile(sign(name));
    expect(embed(path, { force: true }).warnings).toMatchObject([{ code: 'signature-broken' }]);
    expect(readFileSync(path).includes(corpusModule(name).digest!)).toBe(true);
  });

  test('is left alone if its digest is right', () => {
    expect(embed(sign(`${name}.embedded`))).toMatchObject({ status: 'valid', written: false });
  });
});

test.each([{}, { force: true }])('an encrypted file is refused (%j)', (options) => {
  expect(refusal(withEncryption('macho-x64'), options)).toMatchObject({
    code: 'encrypted',
    message: expect.stringContaining('embed first, then sign'),
  });
});

test('a refusal for want of proof carries the report', () => {
  const error = refusal(corpusBytes('elf-arm64-null'));
  expect(error).toBeInstanceOf(UnprovenError);
  expect((error as UnprovenError).report).toEqual(verify(corpusBytes('elf-arm64-null')));
});

test('digest gives what each slice printed, and throws without a module', () => {
  const expected = corpusEntry('macho-fat').modules.map(({ arch, digest }) => ({
    scheme: 'openssl-fips',
    arch,
    hash: 'sha1',
    digest,
  }));
  expect(digest(corpusBytes('macho-fat'))).toEqual(expected);
  expect(() => digest(withoutModule())).toThrow(expect.objectContaining({ code: 'no-module' }));
  expect(() => digest(fatWithSlice('unproven'))).toThrow(expect.objectContaining({ code: 'undetermined' }));
});

test.each([
  [42, {}],
  ['a\0b', {}],
  ['file', { io: 'fast' }],
  ['file', { output: '' }],
])('embed(%j, %j) is a usage error', (input, options) => {
  expect(() => embed(input as string, options as EmbedOptions)).toThrow(
    expect.objectContaining({ code: 'usage' }),
  );
});
