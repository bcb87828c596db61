import { createHmac } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { corpusEntries, corpusModule } from '../../corpus/manifest.js';
import { inspectLines } from '../../cli/views/inspect.js';
import { inspect } from '../../src/index.js';
import { corpusBytes, corpusCopy, corpusPath, tempFile, tempFolder } from '../support/files.js';
import { incorekit } from '../support/run.js';

test('one screen shows the format, the digests, the ranges, the slot and a map', () => {
  const { digest, ranges, slotOffset } = corpusModule('macho-arm64-signed.embedded');
  const { status, stdout } = incorekit('inspect', corpusPath('macho-arm64-signed.embedded'));
  for (const line of [
    /^Format +Mach-O executable, aarch64/m,
    /^Signature +ad-hoc, matches the file/m,
    /^Module +openssl-fips, FIPS 2/m,
    new RegExp(`^Computed +${digest}\nEmbedded +${digest}`, 'm'),
    new RegExp(`^text +${ranges[0]!.start} .* __TEXT,__text +symbol`, 'm'),
    new RegExp(`^slot +\\w+ +0x${slotOffset!.toString(16)} +40`, 'm'),
    /^text +\| *#+ *\|\nrodata +\| *#+ *\|\nslot +\| *S+ *\|/m,
  ]) {
    expect(stdout).toMatch(line);
  }
  expect(stdout.split('\n').length).toBeLessThanOrEqual(24);
  expect(stdout).not.toContain('\x1b');
  expect(status).toBe(0);
});

test('no line of any corpus file is wider than 80 columns', () => {
  const lines = corpusEntries().flatMap(({ name }) =>
    inspectLines({ ...inspect(corpusBytes(name)), path: name }),
  );
  const texts = lines.map((line) =>
    line.map((span) => (typeof span === 'string' ? span : span.text)).join(''),
  );
  expect(texts.filter(({ length }) => length > 80)).toEqual([]);
});

test('control characters in the names of sections and symbols are escaped', () => {
  const text = corpusBytes('elf-x64-rela.so').toString('latin1');
  const named = text.replaceAll('.text\0', '\x1b[2Jx\0').replaceAll('fips_dis', 'fips\x1b[2J');
  const { stdout } = incorekit('inspect', tempFile(Buffer.from(named, 'latin1')));
  expect(stdout).toContain('\\x1b[2Jx');
  expect(stdout).toContain('fips\\x1b[2Jpatch_table');
  expect(stdout).not.toContain('\x1b');
});

describe('--dump', () => {
  test.each([
    ['elf-x64-hole', 'sha1', 'etaonrishdlcupfm'],
    ['elf-ppc-merged', 'sha1', 'etaonrishdlcupfm'],
    ['bssl-x64-sha512.so.embedded', 'sha512', ''],
    ['go-s390x', 'sha256', ''],
  ])('writes the message of %s', (name, hash, key) => {
    const dump = join(tempFolder(), 'message');
    expect(incorekit('inspect', '--dump', dump, corpusPath(name)).stdout).toContain(
      `openssl dgst -${hash} -hmac`,
    );
    expect(createHmac(hash, key).update(readFileSync(dump)).digest('hex')).toBe(corpusModule(name).digest);
  });

  test.each([
    ['macho-fat', 'choose one with --arch'],
    ['elf-arm64-null', 'no dump: the hashed bytes are not known'],
  ])('writes nothing for %s', (name, message) => {
    const dump = join(tempFolder(), 'message');
    expect(incorekit('inspect', '--dump', dump, corpusPath(name)).stderr).toContain(message);
    expect(existsSync(dump)).toBe(false);
  });

  test('never overwrites the file that it reads', () => {
    const path = corpusCopy('elf-x64-aware');
    expect(incorekit('inspect', '--dump', path, path).status).toBe(2);
    expect(readFileSync(path).equals(corpusBytes('elf-x64-aware'))).toBe(true);
  });
});
