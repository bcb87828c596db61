import { expect, test } from 'vitest';
import { entryOf } from '../../src/arch/cpus.js';
import { sitesReferring } from '../../src/arch/sites/index.js';
import { Targets } from '../../src/arch/sites/targets.js';
import { codeRanges, functionsReferring, surveyWithinLimit } from '../../src/arch/survey.js';
import { contains } from '../../src/image/memory.js';
import { imageOf, symbolNamed } from '../image/support.js';
import { corpusBytes } from '../support/files.js';

test.each([
  'elf-x64-probe.so',
  'elf-x86-probe-gcc-O0-shared-bfd-canary',
  'elf-x86-aware-clang-Os-shared-lld-endbr',
  'elf-x86-rel.so',
  'pe-x64-symbols.dll',
  'elf-arm64-aware',
  'elf-arm-aware-gcc-Os-shared-gold',
  'elf-thumb-aware',
  'elf-thumb-aware-clang-O1-shared-lld-frame',
  'elf-ppc-aware',
  'elf-ppc-aware-gcc-O2-shared-bfd',
  'elf-ppc64-probe',
  'elf-ppc64le-aware-clang-O2-shared-lld',
])('the search finds in %s each reference that decoding all of the code does', (name) => {
  const image = imageOf(corpusBytes(name));
  const everything = [...surveyWithinLimit(image, codeRanges(image))];
  const targets = [
    symbolNamed(image, 'FIPS_rodata_end').address,
    symbolNamed(image, 'FIPS_signature').address,
    entryOf(image, symbolNamed(image, 'FIPS_incore_fingerprint')).address,
  ];
  const sitesOf = (target: bigint) =>
    everything.flatMap(({ references, calls }) => [
      ...references.filter(({ address }) => address === target).map(({ site }) => site),
      ...calls.filter((call) => call.target === target).map(({ site }) => site),
    ]);
  expect(targets.flatMap(sitesOf).length).toBeGreaterThan(3);
  for (const target of targets) {
    const found = [...functionsReferring(image, [target])];
    expect(sitesOf(target).filter((site) => !found.some((facts) => contains(facts, site)))).toEqual([]);
  }
});

test('an address that no code uses has no site', () => {
  const image = imageOf(corpusBytes('elf-x64-probe'));
  const unused = symbolNamed(image, 'fips_known_answer').address;
  expect(sitesReferring(image, [unused])).toEqual({ exact: [], near: [], isComplete: true });
});

test('targets are found across the end of 32-bit numbers', () => {
  const targets = new Targets([0x1_0000_0004n, 0xffff_fffen]);
  expect(targets.within(-4, 16)).toEqual([2, 8]);
  expect([targets.hasWithin(-1, 5), targets.hasWithin(-1, 6)]).toEqual([false, true]);
});
