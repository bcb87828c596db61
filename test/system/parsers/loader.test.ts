import { test } from 'vitest';
import { corpusEntries } from '../../../corpus/manifest.js';
import { withBinary } from '../../../src/analysis/open.js';
import { corpusPath } from '../../support/files.js';
import { compareLoaderWithLlvm } from './loader.js';

const LINKED = corpusEntries({ state: 'unpatched', symbols: 'all' }).filter(
  ({ type, modules }) => !['object', 'debug'].includes(type) && modules.length < 2,
);

test.each(LINKED)('$name has the libraries, imports and exports that LLVM lists', ({ name }) => {
  withBinary(corpusPath(name), {}, ({ images }) => compareLoaderWithLlvm(corpusPath(name), images[0]!));
});
