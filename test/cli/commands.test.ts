import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { corpusEntry, corpusModule } from '../../corpus/manifest.js';
import { corpusBytes, corpusCopy, corpusPath, tempFile } from '../support/files.js';
import { incorekit, jsonLines } from '../support/run.js';
import { fatWithSlice, withFlippedBit, withoutModule } from '../support/samples.js';

const NAME = 'elf-x64-aware';
const { digest, slotOffset } = corpusModule(NAME);
const UNPATCHED = corpusPath(NAME);
const VALID = corpusPath(`${NAME}.embedded`);

describe('verify', () => {
  const damaged = () => tempFile(withFlippedBit(`${NAME}.embedded`));

  test('says OK, and with --quiet nothing', () => {
    expect(incorekit('verify', VALID)).toEqual({ status: 0, stdout: `${VALID}: OK\n`, stderr: '' });
    expect(incorekit('verify', '--quiet', VALID)).toEqual({ status: 0, stdout: '', stderr: '' });
  });

  test('gives both digests of a mismatch', () => {
    const { status, stdout } = incorekit('verify', '-q', damaged());
    expect(stdout).toMatch(new RegExp(`: mismatch: computed [0-9a-f]{40}, but the file holds ${digest}\n$`));
    expect(status).toBe(1);
  });

  test('goes on after a failure, and exits with the first of 2, 1 and 3', () => {
    const none = tempFile(withoutModule());
    expect(incorekit('verify', none, VALID).status).toBe(3);
    expect(incorekit('verify', none, UNPATCHED, VALID).status).toBe(1);
    const { status, stdout } = incorekit(
      'verify',
      '--json',
      'no-such-file',
      none,
      UNPATCHED,
      damaged(),
      VALID,
    );
    expect(jsonLines(stdout).map((report) => report.status)).toEqual([
      'error',
      'no-module',
      'unpatched',
      'mismatch',
      'valid',
    ]);
    expect(jsonLines(stdout)[0]).toEqual({
      schema: 1,
      path: 'no-such-file',
      format: null,
      status: 'error',
      modules: [],
      error: { code: 'not-found', message: 'no such file' },
    });
    expect(status).toBe(2);
  });

  test('prints the JSON of the contract', () => {
    const { start, end } = corpusModule(NAME).ranges[0]!;
    const [report] = jsonLines(incorekit('verify', '--json', VALID).stdout);
    expect(report).toMatchObject({ schema: 1, path: VALID, format: 'elf', status: 'valid' });
    expect(report.modules).toMatchObject([
      {
        scheme: 'openssl-fips',
        arch: 'x86_64',
        status: 'valid',
        computed: digest,
        embedded: digest,
        ranges: [{ name: 'text', address: start, length: Number(end) - Number(start) }, { name: 'rodata' }],
        slot: { offset: slotOffset, length: 40, encoding: 'hex' },
        findings: [],
      },
    ]);
  });

  test('fails on a warning only with --strict', () => {
    const path = corpusCopy('elf-x64-escaped');
    expect(incorekit('embed', path).status).toBe(0);
    expect(incorekit('verify', path)).toMatchObject({
      status: 0,
      stderr: expect.stringContaining('warning:'),
    });
    expect(incorekit('verify', '--strict', path)).toMatchObject({
      status: 1,
      stdout: `${path}: FAILED: the digest matches, but --strict allows no warning (code-outside-range)\n`,
    });
  });

  test('with --strict, does not say OK of the sound slice of a failing file', () => {
    const path = corpusCopy('macho-fat');
    incorekit('embed', '--arch', 'arm64', path);
    const { status, stdout } = incorekit('verify', '--strict', path);
    expect(stdout).toContain('valid, but another module of the file is not');
    expect([status, stdout.includes('OK')]).toEqual([1, false]);
  });
});

describe('digest', () => {
  test('prints a line for each module, whatever the slot holds', () => {
    const fat = corpusPath('macho-fat');
    const slices = corpusEntry('macho-fat').modules.map(
      (slice) => `${slice.digest}  ${fat} (${slice.arch})\n`,
    );
    expect(incorekit('digest', UNPATCHED, fat)).toEqual({
      status: 0,
      stdout: `${digest}  ${UNPATCHED}\n${slices.join('')}`,
      stderr: '',
    });
  });

  test.each([
    ['no module', () => tempFile(withoutModule()), 3, 'no-module'],
    ['a null reference point', () => corpusPath('elf-arm64-null'), 1, '[null-reference-point]'],
  ])('prints no digest for %s', (_, path, status, cause) => {
    expect(incorekit('digest', path())).toEqual({
      status,
      stdout: '',
      stderr: expect.stringContaining(cause),
    });
  });
});

describe('embed', () => {
  test('says what it wrote, and then that there is nothing to write', () => {
    const path = corpusCopy(NAME);
    expect(incorekit('embed', path)).toEqual({
      status: 0,
      stdout: `${path}: embedded ${digest}\n`,
      stderr: '',
    });
    expect(incorekit('embed', path).stdout).toBe(`${path}: already holds ${digest}\n`);
  });

  test('--dry-run shows the edits and writes nothing', () => {
    const path = corpusCopy('pe-x64-checksum.dll');
    const { status, stdout } = incorekit('embed', '--dry-run', path);
    const module = corpusModule('pe-x64-checksum.dll');
    expect(stdout).toContain(
      `would embed ${module.digest}\n  digest: 40 bytes at offset 0x${module.slotOffset!.toString(16)}\n`,
    );
    expect(stdout).toMatch(/checksum: 4 bytes/);
    expect(status).toBe(0);
    expect(readFileSync(path).equals(corpusBytes('pe-x64-checksum.dll'))).toBe(true);
  });

  test('--json reports the result and its edits', () => {
    const output = tempFile('');
    const [report] = jsonLines(incorekit('embed', '--json', '-o', output, UNPATCHED).stdout);
    expect(report).toMatchObject({ status: 'valid', written: true, output, warnings: [] });
    expect(report.edits).toEqual([
      {
        offset: slotOffset,
        length: 40,
        purpose: 'digest',
        before: Buffer.from('?have to make sure this string is unique').toString('hex'),
        after: Buffer.from(digest!).toString('hex'),
      },
    ]);
  });

  test.each([
    ['no module', withoutModule, 3, 'no-module', 'no-module'],
    ['a null reference point', () => corpusBytes('elf-arm64-null'), 1, 'undetermined', 'undetermined'],
    ['a slot in a hashed range', () => corpusBytes('elf-x64-slot-in-range'), 1, 'unpatched', 'cannot-pass'],
    ['an unproven slice', () => fatWithSlice('unproven'), 3, 'unpatched', 'undetermined'],
    [
      'a slot that the file does not hold',
      () => corpusBytes('elf-x64-no-slot'),
      3,
      'unpatched',
      'undetermined',
    ],
  ])('refuses %s', (_, content, exit, status, code) => {
    const path = tempFile(content());
    const outcome = incorekit('embed', '--json', path);
    expect(jsonLines(outcome.stdout)).toMatchObject([
      { status, written: false, edits: [], refusal: { code } },
    ]);
    expect(outcome.stderr).toMatch(/^incorekit: [^\n]+: not embedded: [^\n]+\n$/);
    expect(outcome.status).toBe(exit);
    expect(readFileSync(path).equals(content())).toBe(true);
  });

  test('writes, but fails, when another error finding remains', () => {
    const path = corpusCopy('elf-x64-rela.so');
    const { status, stdout, stderr } = incorekit('embed', path);
    expect(stdout).toContain(': embedded ');
    expect(stderr).toMatch(/: error: .*\[relocation-in-range\]/);
    expect(status).toBe(1);
  });

  test('--symbols supplies the addresses of a stripped file', () => {
    const path = corpusCopy(`${NAME}.stripped`);
    expect(incorekit('embed', '--symbols', corpusPath(`${NAME}.debug`), path).status).toBe(0);
    expect(readFileSync(path).equals(corpusBytes(`${NAME}.embedded-stripped`))).toBe(true);
  });
});

test.each(['digest', 'embed'])('%s says which hash it had to assume', (command) => {
  expect(incorekit(command, corpusCopy('bssl-x64-sha512.so')).stderr).toContain('[hash-assumed]');
});

test('verify names SHA-512', () => {
  const path = corpusCopy('bssl-x64-sha512.so');
  expect(incorekit('embed', '--hash', 'sha512', path).stdout).toContain(
    corpusModule('bssl-x64-sha512.so').digest,
  );
  expect(incorekit('verify', path)).toMatchObject({ status: 0, stderr: expect.stringContaining('SHA-512') });
});
