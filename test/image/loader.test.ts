import { expect, test } from 'vitest';
import { corpusEntries } from '../../corpus/manifest.js';
import { corpusBytes } from '../support/files.js';
import { imagesOf, symbolNamed } from './support.js';

const START_UP = 'FINGERPRINT_premain';
const TWINS = corpusEntries({ scheme: 'openssl-fips' }).filter(
  ({ type }) => !['object', 'debug'].includes(type),
);

test('the start-up code is among the initializers of every file that ran it, with symbols or without', () => {
  const missed: string[] = [];
  let checked = 0;
  for (const { name, derivedFrom = name } of TWINS) {
    const originals = imagesOf(corpusBytes(derivedFrom));
    imagesOf(corpusBytes(name)).forEach((image, slice) => {
      const symbol = symbolNamed(originals[slice]!, START_UP);
      const { functions, complete } = image.loader.initializers();
      // Nothing but its own code locates the table of a static program with no section headers.
      if (!symbol || (!complete && image.sections.length === 0)) return;
      checked++;
      if (!functions.some(({ address }) => address === symbol.address + BigInt(symbol.thumb)))
        missed.push(name);
    });
  }
  expect(missed).toEqual([]);
  expect(checked).toBeGreaterThan(150);
});
