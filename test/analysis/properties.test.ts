import fc from 'fast-check';
import { expect, test } from 'vitest';
import { canPass } from '../../corpus/checks/judge.js';
import { corpusEntries, type CorpusEntry } from '../../corpus/manifest.js';
import { fileOffsetOf } from '../../src/image/memory.js';
import { embed, verify } from '../../src/index.js';
import { mutate } from '../fuzz/mutate.js';
import { binary } from '../fuzz/targets.js';
import { imageOf } from '../image/support.js';
import { corpusBytes } from '../support/files.js';
import { optionsFor } from '../support/reports.js';

const SETTINGS = {
  seed: Number(process.env.INCOREKIT_SEED ?? 140),
  numRuns: Number(process.env.INCOREKIT_RUNS ?? 150),
};

const SOUND = corpusEntries().filter(
  (entry) =>
    canPass(entry) && entry.outcome !== 'escapes' && entry.modules.length === 1 && entry.state !== 'stale',
);
const WITH_SYMBOLS = SOUND.filter(({ symbols }) => symbols === 'all');
const STRIPPED = SOUND.filter(({ symbols, state }) => symbols !== 'all' && state === 'embedded');

interface Places {
  bytes: Buffer;
  /** File offsets, from the ranges that the program printed. */
  hashed: number[];
  /** The application's functions and constants. */
  outside: number[];
}

/** The names in app.c and the run-time support. The rest of FIPS_text_end is neither hashed nor theirs. */
const APPLICATION = /^(app_|report_|main$|write|_?start$)/;
const known = new Map<CorpusEntry, Places>();

function placesOf(entry: CorpusEntry): Places {
  if (known.has(entry)) return known.get(entry)!;
  const bytes = corpusBytes(entry.name);
  embed(bytes, optionsFor(entry));
  const image = imageOf(bytes);
  const offsetsOf = ({ start, end }: { start: string | bigint; end: string | bigint }) =>
    Array.from({ length: Number(end) - Number(start) }, (_, index) =>
      fileOffsetOf(image, BigInt(start) + BigInt(index)),
    ).filter((offset) => offset !== undefined);
  const { ranges, slotOffset, digest } = entry.modules[0]!;
  const isSlot = (offset: number) => offset >= slotOffset! && offset < slotOffset! + digest!.length / 2;
  const hashed = ranges.flatMap(offsetsOf).filter((offset) => !isSlot(offset));
  const outside = [...imageOf(corpusBytes(entry.derivedFrom ?? entry.name)).symbols.all()]
    .filter(({ name }) => APPLICATION.test(name))
    .flatMap(({ address, size }) => offsetsOf({ start: address, end: address + BigInt(size || 8) }))
    .filter((offset) => !hashed.includes(offset));
  known.set(entry, { bytes, hashed, outside });
  return known.get(entry)!;
}

/** A file with one bit changed in one of its `places`. */
function flips(entries: CorpusEntry[], places: 'hashed' | 'outside') {
  return fc
    .tuple(fc.constantFrom(...entries), fc.noBias(fc.nat()), fc.nat(7))
    .filter(([entry]) => placesOf(entry)[places].length > 0)
    .map(([entry, index, bit]) => {
      const offsets = placesOf(entry)[places];
      return { name: entry.name, offset: offsets[index % offsets.length]!, bit };
    });
}

function statusAfter({ name, offset, bit }: { name: string; offset: number; bit: number }) {
  const bytes = Buffer.from(placesOf(SOUND.find((entry) => entry.name === name)!).bytes);
  bytes[offset]! ^= 1 << bit;
  return verify(bytes).status;
}

test('a changed bit inside a range is always a mismatch', () => {
  const property = fc.property(flips(WITH_SYMBOLS, 'hashed'), (flip) => statusAfter(flip) === 'mismatch');
  fc.assert(property, SETTINGS);
});

test('with no symbols, such a bit may also hide the ranges, but never passes', () => {
  const property = fc.property(flips(STRIPPED, 'hashed'), (flip) => {
    // A BoringSSL module may be known by nothing but a message in its hashed constants.
    const hidden = flip.name.startsWith('bssl') ? ['undetermined', 'no-module'] : ['undetermined'];
    expect(['mismatch', ...hidden]).toContain(statusAfter(flip));
  });
  fc.assert(property, SETTINGS);
});

test('a changed bit in application code or data is never a mismatch', () => {
  const property = fc.property(
    flips([...WITH_SYMBOLS, ...STRIPPED], 'outside'),
    (flip) => statusAfter(flip) !== 'mismatch',
  );
  fc.assert(property, SETTINGS);
});

test('embed changes only its planned bytes, whatever the slot held', () => {
  const hexSlots = WITH_SYMBOLS.filter(({ modules }) => modules[0]!.slotEncoding === 'hex');
  const content = fc.uint8Array({ minLength: 40, maxLength: 40 });
  const property = fc.property(fc.constantFrom(...hexSlots), content, ({ name, modules: [module] }, slot) => {
    const bytes = corpusBytes(name);
    bytes.set(slot, module!.slotOffset!);
    const planned = Buffer.from(bytes);
    for (const { offset, after } of embed(bytes, { dryRun: true }).edits) planned.write(after, offset, 'hex');
    embed(bytes);
    expect(bytes.equals(planned)).toBe(true);
    expect(bytes.toString('latin1', module!.slotOffset!, module!.slotOffset! + 40)).toBe(module!.digest);
  });
  fc.assert(property, { ...SETTINGS, numRuns: SETTINGS.numRuns / 3 });
});

test('any mutated file gives a report or a typed error', () => {
  const names = corpusEntries().map(({ name }) => name);
  const property = fc.property(fc.constantFrom(...names), fc.gen(), (name, generate) => {
    const bytes = corpusBytes(name);
    binary(mutate(bytes, bytes, (limit) => generate(fc.nat) % limit));
  });
  fc.assert(property, SETTINGS);
});
