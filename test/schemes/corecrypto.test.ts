import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { embed, verify } from '../../src/index.js';
import { corpusBytes, corpusCopy } from '../support/files.js';

const sealed = () => corpusBytes('corecrypto-x64/sealed');
const moduleOf = (bytes: Buffer) => verify(bytes).modules[0]!;
const [ADDRESS, OFFSET] = [32, 48];

test.each(['x64', 'arm64', 'no-section'])('embed gives the %s file that passed its check', (name) => {
  const path = corpusCopy(`corecrypto-${name}/linked`);
  embed(path);
  expect(readFileSync(path).equals(corpusBytes(`corecrypto-${name}/sealed`))).toBe(true);
});

test('a slot with no name is known by the digest, if the check uses it', () => {
  expect(moduleOf(corpusBytes('corecrypto-no-section/stripped')).slot?.foundBy).toBe('digest-match');
});

test('a section header that leads away from the slot is overruled', () => {
  const bytes = sealed();
  const at = bytes.indexOf('__fips_hmacs') + ADDRESS;
  bytes.writeBigUInt64LE(bytes.readBigUInt64LE(at) - 32n, at);
  expect(moduleOf(bytes)).toMatchObject({ status: 'valid', findings: [{ code: 'symbols-disagree' }] });
});

test('the check reads the offset of __text, so one that departs from the address proves nothing', () => {
  const bytes = sealed();
  const at = bytes.indexOf('__text') + OFFSET;
  bytes.writeUInt32LE(bytes.readUInt32LE(at) - 16, at);
  expect(moduleOf(bytes)).toMatchObject({ status: 'undetermined', computed: null });
});

test('a library from a shared cache is valid or undetermined', () => {
  const statuses = [sealed(), corpusBytes('corecrypto-x64/changed')].map((bytes) => {
    bytes[27]! |= 0x80;
    return moduleOf(bytes).status;
  });
  expect(statuses).toEqual(['valid', 'undetermined']);
});
