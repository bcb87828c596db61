import { createHmac } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { withBitFlipped } from '../../corpus/lib/layout.js';
import { corpusModule } from '../../corpus/manifest.js';
import { fileOffsetOf } from '../../src/image/memory.js';
import { embed, verify } from '../../src/index.js';
import { quickDigest } from '../../src/schemes/openssl-fips/quick-digest.js';
import { imageOf, symbolNamed } from '../image/support.js';
import { corpusBytes } from '../support/files.js';
import { codesOf, onlyModule, withDigest } from '../support/reports.js';

const KEY = 'etaonrishdlcupfm';
const EM_IA_64 = 50;

test.each([
  ['elf-x64-aware', 'symbol', 'symbol', 'symbol'],
  ['elf-x64-probe', 'function-code', 'symbol', 'symbol'],
  ['elf-x64-aware.so.stripped', 'function-code', 'symbol', 'start-up-code'],
  ['elf-x64-aware.embedded-stripped', 'self-test-code', 'marker', 'start-up-code'],
  ['elf-x64-no-premain.stripped', 'self-test-code', 'marker', 'self-test-code'],
  ['pe-x64-msvc.dll', 'marker', 'marker', 'section'],
])('%s says how its text, constants and slot were found', (name, text, rodata, slot) => {
  expect(onlyModule(corpusBytes(name))).toMatchObject({
    ranges: [text, rodata].map((foundBy) => ({ foundBy: { start: foundBy, end: foundBy } })),
    slot: { foundBy: slot },
  });
});

test('the version text is reported', () => {
  expect(onlyModule(corpusBytes('elf-x64-aware')).version).toMatch(/^FIPS 2\.0.* module/);
});

test.each(['elf-x64-aware', 'elf-x64-aware.stripped'])(
  'in %s only the content of the slot counts',
  (name) => {
    const { digest, slotOffset } = corpusModule(name);
    const bytes = withDigest(name, '1'.repeat(40));
    // The right digest, in the application's constants.
    bytes.write(digest!, slotOffset! + 64);
    expect(onlyModule(bytes)).toMatchObject({ status: 'mismatch', embedded: '1'.repeat(40) });
  },
);

test('a module with no premain and an untouched signature is unpatched, and fails later', () => {
  const module = onlyModule(corpusBytes('elf-x64-no-premain.stripped'));
  expect(module).toMatchObject({ status: 'unpatched', slot: { encoding: 'raw', length: 20 } });
  expect(module.findings[0]!.message).toContain('FIPS_mode_set() will fail');
});

test('an unpatched program is said to print its digest and exit', () => {
  expect(onlyModule(corpusBytes('elf-x64-aware')).findings[0]!.message).toContain(
    'print 40 hex digits and exit',
  );
});

test('a canister points to hmac', () => {
  expect(onlyModule(corpusBytes('elf-x64-canister.o')).reason).toContain('incorekit hmac');
});

test.each([
  'elf-arm64-null',
  'elf-arm64-null.stripped',
  'pe-x64-truncated.exe',
  'elf-x64-reversed',
  'elf-x64-no-slot',
])('nothing is embedded in %s', (name) => {
  const bytes = corpusBytes(name);
  expect(() => embed(bytes)).toThrow(expect.objectContaining({ code: 'undetermined' }));
  expect(bytes.equals(corpusBytes(name))).toBe(true);
});

describe('a known mistake', () => {
  /** As OpenSSL's incore does it: from the value of one symbol to that of another. */
  function digestBySymbols(name: string, suffix: string, thumbBit: bigint): string {
    const bytes = corpusBytes(name);
    const image = imageOf(bytes);
    const offset = (symbol: string, skew = 0n) =>
      fileOffsetOf(image, symbolNamed(image, symbol).address + skew);
    return createHmac('sha1', KEY)
      .update(
        bytes.subarray(...['start', 'end'].map((edge) => offset(`FIPS_text_${edge}${suffix}`, thumbBit))),
      )
      .update(bytes.subarray(offset('FIPS_rodata_start'), offset('FIPS_rodata_end')))
      .digest('hex');
  }

  test.each([
    ['thumb-off-by-one', 'elf-thumb-aware', 'X', 1n],
    ['original-tool-digest', 'elf-x64-probe', '', 0n],
  ])('%s is named', (code, name, suffix, thumbBit) => {
    const module = onlyModule(withDigest(name, digestBySymbols(name, suffix, thumbBit)));
    expect([module.status, ...codesOf(module)]).toEqual(['mismatch', code]);
  });

  test('is not claimed for any other digest', () => {
    expect(codesOf(onlyModule(withDigest('elf-thumb-aware', '1'.repeat(40))))).toEqual([]);
  });
});

describe.each([
  'elf-x64-probe.embedded',
  'elf-x64-probe.embedded-stripped',
  'elf-s390x-probe.embedded-stripped',
])('a changed bit in the code that locates the text of %s', (name) => {
  const start = fileOffsetOf(imageOf(corpusBytes(name)), BigInt(corpusModule(name).ranges[0]!.start))!;
  const damaged = Array.from({ length: 64 }, (_, index) => {
    const bytes = corpusBytes(name);
    bytes[start + (index >> 3)]! ^= 1 << (index & 7);
    return bytes;
  });

  test('is always a mismatch', () => {
    expect(new Set(damaged.map((bytes) => verify(bytes).status))).toEqual(new Set(['mismatch']));
  });

  test('is named where it hides the ranges, and gets no new digest', () => {
    const index = damaged.findIndex((bytes) => onlyModule(bytes).computed === null);
    const address = BigInt(corpusModule(name).ranges[0]!.start) + BigInt(index >> 3);
    expect(onlyModule(damaged[index]!).findings).toMatchObject([
      {
        code: 'damaged-reference-point',
        message: expect.stringContaining(`bit ${index & 7} of the byte at 0x${address.toString(16)}`),
      },
    ]);
    expect(() => embed(damaged[index]!)).toThrow('has changed since');
  });
});

test('a changed reference point that takes in the start-up code is a mismatch', () => {
  const named = imageOf(corpusBytes('elf-x64-probe.embedded'));
  const [getter, premain] = ['FIPS_text_start', 'FINGERPRINT_premain'].map(
    (name) => symbolNamed(named, name).address,
  ) as [bigint, bigint];
  const bytes = corpusBytes('elf-x64-probe.embedded-stripped');
  // The getter starts with a `lea` of 7 bytes, whose last 4 are its displacement.
  bytes.writeInt32LE(Number(premain - getter) - 7, fileOffsetOf(named, getter)! + 3);
  // Some builds lack this text, which would show that there is start-up code.
  bytes.write('no message', bytes.indexOf('FIPS_text_start() returns NULL'));
  expect(onlyModule(bytes).status).toBe('mismatch');
});

describe('on a CPU with no decoder', () => {
  function asItanium(bytes: Buffer): Buffer {
    bytes.writeUInt16LE(EM_IA_64, 18);
    return bytes;
  }

  /** The module hashes from the second bundle of each function. */
  function itaniumSample(): { bytes: Buffer; digest: string; slotOffset: number } {
    const bytes = asItanium(corpusBytes('elf-x64-probe'));
    const image = imageOf(bytes);
    const at = (name: string) => fileOffsetOf(image, symbolNamed(image, `FIPS_${name}`).address)!;
    const digest = createHmac('sha1', KEY)
      .update(bytes.subarray(at('text_start') + 16, at('text_end') + 16))
      .update(bytes.subarray(at('rodata_start'), at('rodata_end')))
      .digest('hex');
    return { bytes, digest, slotOffset: corpusModule('elf-x64-probe').slotOffset! };
  }

  test('a module is undetermined unless its digest confirms the ranges', () => {
    const { bytes, digest, slotOffset } = itaniumSample();
    expect(onlyModule(bytes)).toMatchObject({
      status: 'undetermined',
      reason: expect.stringContaining('ia64'),
    });
    bytes.write(digest, slotOffset);
    const module = onlyModule(bytes);
    expect([module.status, module.ranges[0]!.foundBy.start]).toEqual(['valid', 'digest-match']);
    expect(onlyModule(withBitFlipped(bytes, module.ranges[0]!.offset!)).status).toBe('undetermined');
  });

  test('--symbols proves an aware module', () => {
    const stripped = asItanium(corpusBytes('elf-x64-aware.stripped'));
    expect(onlyModule(stripped).reason).toContain('--symbols');
    const symbols = asItanium(corpusBytes('elf-x64-aware.debug'));
    expect(onlyModule(stripped, { symbols }).computed).toBe(corpusModule('elf-x64-aware').digest);
  });
});

test('symbols from another build are refused', () => {
  const symbols = corpusBytes('elf-x64-probe.debug');
  expect(() => verify(corpusBytes('elf-x64-aware.stripped'), { symbols })).toThrow(
    expect.objectContaining({ code: 'symbols-mismatch', message: expect.stringContaining('build ID') }),
  );
});

describe('the digest that the drop-ins print without reading the check', () => {
  test.each(['elf-x64-probe.so.stripped', 'elf-thumb-aware.so', 'pe-x64-msvc.dll'])(
    'is that of the run for %s',
    (name) => {
      expect(quickDigest(imageOf(corpusBytes(name)))?.toString('hex')).toBe(corpusModule(name).digest);
    },
  );

  test.each(['symtab-leads-to-a-copy/app', 'two-modules/both-named', 'check-of-own-file/cisco.exe'])(
    'is not given for %s',
    (name) => expect(quickDigest(imageOf(corpusBytes(name)))).toBeUndefined(),
  );
});

test('embed writes the same bytes whatever the symbols say', () => {
  for (const name of ['rodata-end', 'text-end', 'signature', 'slot']) {
    const sealed = corpusBytes(`wrong-symbol-value/${name}`);
    const bytes = Buffer.from(sealed);
    bytes.write('?have to make sure this string is unique', bytes.indexOf(onlyModule(sealed).embedded!));
    embed(bytes);
    expect(bytes.equals(sealed), name).toBe(true);
  }
});

test('a module whose end marker was wiped is found by its names, if its code bears them out', () => {
  const bytes = corpusBytes('elf-x64-probe.embedded');
  bytes.fill(1, bytes.indexOf('SPIFdor__ata[dne'), bytes.indexOf('SPIFdor__ata[dne') + 16);
  expect(onlyModule(bytes)).toMatchObject({ status: 'valid', findings: [] });
});

test('a byte that the start-up code only seems to read does not displace the start of fipsro', () => {
  const name = 'pe-x64-symbols.dll';
  const bytes = corpusBytes(name);
  const image = imageOf(bytes);
  const premain = fileOffsetOf(image, symbolNamed(image, 'FINGERPRINT_premain').address)!;
  // The displacement of its first `lea (%rip), %rax` now leads into the module's constants.
  const displacement = bytes.indexOf('488d05', premain, 'hex') + 3;
  bytes.writeInt32LE(bytes.readInt32LE(displacement) + 48, displacement);
  expect(onlyModule(bytes).slot?.offset).toBe(corpusModule(name).slotOffset);
});
