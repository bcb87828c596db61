import { describe, expect, test } from 'vitest';
import { canPass, judgeDamaged, judgeOriginal, mayLackProof } from '../../corpus/checks/judge.js';
import { withBitFlipped } from '../../corpus/lib/layout.js';
import { corpusEntries } from '../../corpus/manifest.js';
import { embed, verify } from '../../src/index.js';
import { corpusBytes } from '../support/files.js';
import { optionsFor } from '../support/reports.js';

/** Every expected value here is what the file printed when it ran. */

const BINARIES = corpusEntries().filter(({ type, modules }) => type !== 'debug' && modules.length > 0);

test.each(BINARIES)('$name gets its ranges, digest, slot and finding', (entry) => {
  const options = optionsFor(entry);
  // With the hash given, there is no assumption to report.
  const expected = options.hash ? { ...entry, finding: null } : entry;
  expect([...judgeOriginal(expected, verify(corpusBytes(entry.name), options))]).toEqual([]);
});

test.each(BINARIES.filter((entry) => mayLackProof(entry) && entry.state === 'embedded' && canPass(entry)))(
  '$name is proven with no symbols',
  ({ name }) => expect(verify(corpusBytes(name)).status).toBe('valid'),
);

describe.each(BINARIES.filter(canPass))('$name', (entry) => {
  const needsTwin = mayLackProof(entry) && entry.scheme === 'boringssl' && entry.state === 'unpatched';
  const options = { ...optionsFor(entry), symbols: needsTwin ? corpusBytes(entry.derivedFrom!) : undefined };

  test('holds its digest after embed, and is a mismatch with one hashed bit changed', () => {
    const bytes = corpusBytes(entry.name);
    embed(bytes, options);
    for (const { digest, slotOffset, slotEncoding, spareOffsets } of entry.modules) {
      const slot = bytes.subarray(slotOffset!).toString(slotEncoding === 'hex' ? 'latin1' : 'hex', 0, 128);
      expect(slot.slice(0, digest!.length).toLowerCase()).toBe(digest);
      for (const offset of spareOffsets) {
        expect([...judgeDamaged(entry, verify(withBitFlipped(bytes, offset), options))]).toEqual([]);
      }
    }
    expect(embed(bytes, options).edits).toEqual([]);
  });
});
