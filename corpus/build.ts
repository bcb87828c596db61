/** Builds the corpus with real toolchains, runs it, and records what the runs printed. */
import { resolve } from 'node:path';
import { selectCases, selectionOptions } from './cases/index.js';
import { buildCases } from './lib/build-cases.js';
import { buildScenarios, selectScenarios } from './lib/scenarios.js';
import { store } from './lib/store.js';
import { CORPUS } from './manifest.js';

const options = await selectionOptions('npm run corpus --')
  .option('out', { type: 'string', describe: 'The folder to write, instead of corpus/' })
  .implies('full', 'out')
  .parse();

const folder = resolve(options.out ?? CORPUS);
const cases = selectCases(options);
const scenarios = await selectScenarios(options.only, options.full);
if (cases.length + scenarios.length === 0) throw new Error(`no case matches ${options.only}`);

const { products, failures } = await buildCases(cases, options.jobs);
if (cases.length > 0) store(folder, products, options.only === undefined && failures === 0);
const failedScenarios = await buildScenarios(scenarios, folder, options.jobs);
console.log(`${products.length} files from ${cases.length - failures} of ${cases.length} cases`);
console.log(`${scenarios.length - failedScenarios} of ${scenarios.length} scenarios`);
process.exitCode = failures + failedScenarios === 0 ? 0 : 1;
