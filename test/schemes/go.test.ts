import { expect, test } from 'vitest';
import { corpusModule } from '../../corpus/manifest.js';
import { embed, verify } from '../../src/index.js';
import { corpusBytes } from '../support/files.js';
import { codesOf, onlyModule, withDigest } from '../support/reports.js';

/** What Go 1.24.4 stores in a PIE that lld links. */
const DIGEST_OF_EMPTY_RANGES = '5bfb56251f1cb36dde368c0bc98bf6b0ded874dfa5a2d3fab76e326fff6c112a';

test.each([
  ['00'.repeat(32), 'unpatched', 'not-embedded'],
  [DIGEST_OF_EMPTY_RANGES, 'mismatch', 'empty-ranges-digest'],
])('the digest %s is recognised and repaired', (digest, status, code) => {
  const bytes = withDigest('go-x64-lld-pie', digest);
  const module = onlyModule(bytes);
  expect([module.status, codesOf(module)[0]]).toEqual([status, code]);
  embed(bytes);
  expect(bytes.equals(corpusBytes('go-x64-lld-pie.embedded'))).toBe(true);
});

test.each([
  ['go-x64.embedded', 'fips-mode-unknown', 'holds the Go crypto module'],
  ['go-x64-no-crypto.embedded', 'no-crypto-module', 'does not hold the Go crypto module'],
])('%s says whether it holds the module, and claims no FIPS mode', (name, code, words) => {
  const { status, findings } = onlyModule(corpusBytes(name));
  expect([status, findings]).toMatchObject(['valid', [{ code, message: expect.stringContaining(words) }]]);
  expect(findings[0]!.message).toContain('says nothing of FIPS mode');
});

const POINTERS = corpusModule('go-x64').slotOffset! + 32;

test('pointers that are all zero do not prove the digest of nothing', () => {
  const bytes = withDigest('go-x64', DIGEST_OF_EMPTY_RANGES).fill(0, POINTERS + 8, POINTERS + 72);
  const module = onlyModule(bytes);
  expect([module.status, ...codesOf(module)]).toEqual(['undetermined', 'damaged-record']);
});

test.each(['go-x64.embedded', 'go-x64.embedded-bare'])(
  'a record in %s that code uses counts, though it does not point to itself',
  (name) => {
    const bytes = corpusBytes(name);
    bytes[POINTERS]! ^= 0x10;
    expect(onlyModule(bytes)).toMatchObject({ status: 'valid', computed: corpusModule('go-x64').digest });
  },
);

test('with no section, the magic before addresses of another program is only data', () => {
  const bytes = corpusBytes('go-x64.embedded-bare');
  for (let at = POINTERS; at < POINTERS + 72; at += 8) bytes[at + 3]! ^= 0x10;
  expect(verify(bytes).status).toBe('no-module');
});
