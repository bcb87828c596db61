/** Builds the corpus with real toolchains, runs it, and records what the runs printed. */
import { resolve } from 'node:path';
import { selectCases, selectionOptions } from './cases/index.js';
import { buildCases } from './lib/build-cases.js';
import { store } from './lib/store.js';
import { CORPUS } from './manifest.js';

const options = await selectionOptions('npm run corpus --')
  .option('out', { type: 'string', describe: 'The folder to write, instead of corpus/' })
  .implies('full', 'out')
  .parse();

const cases = selectCases(options);
const { products, failures } = await buildCases(cases, options.jobs);
const isComplete = options.only === undefined && failures === 0;
store(resolve(options.out ?? CORPUS), products, isComplete);
console.log(`${products.length} files from ${cases.length - failures} of ${cases.length} cases`);
process.exitCode = failures === 0 ? 0 : 1;
