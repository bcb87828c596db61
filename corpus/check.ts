/** Rebuilds the corpus, embeds with the built tool, and runs every result. */
import { mkdirSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { buildBundles } from '../scripts/bundle.js';
import { selectCases, selectionOptions } from './cases/index.js';
import { Examination } from './checks/stages.js';
import { Tool } from './checks/tool.js';
import { checkScenarios } from './checks/verdicts.js';
import { buildCases, type BuildResult } from './lib/build-cases.js';
import { buildScenarios, selectScenarios } from './lib/scenarios.js';
import { scratchFolder } from './lib/workshop.js';
import { CORPUS, readManifest } from './manifest.js';
import { readScenarios } from './scenario.js';

const options = await selectionOptions('npm run corpus:check --')
  .default('full', true)
  .option('from', { type: 'string', describe: 'Check the corpus in this folder, instead of building one' })
  .option('tool', { type: 'string', describe: 'The incorekit script to check, instead of building it' })
  .parse();

const pattern = new RegExp(options.only ?? '');

function load(folder: string): BuildResult {
  const entries = readManifest(folder).filter(({ name, derivedFrom }) => pattern.test(derivedFrom ?? name));
  return {
    products: entries.map((entry) => ({ entry, bytes: readFileSync(join(folder, 'bin', entry.name)) })),
    failures: 0,
  };
}

const { products, failures: failedCases } =
  options.from === undefined ? await buildCases(selectCases(options), options.jobs) : load(options.from);

const scenarioCorpus = options.from ?? scratchFolder();
mkdirSync(join(scenarioCorpus, 'bin'), { recursive: true });
const toBuild = options.from === undefined ? await selectScenarios(options.only, options.full) : [];
const failures = failedCases + (await buildScenarios(toBuild, scenarioCorpus, options.jobs));
const scenarios = readScenarios(scenarioCorpus).filter(({ name }) => pattern.test(name));
if (products.length + scenarios.length + failures === 0) throw new Error(`no case matches ${options.only}`);

if (options.tool === undefined) await buildBundles();
const tool = new Tool(resolve(options.tool ?? join(CORPUS, '../dist/bin/incorekit.js')), options.jobs);
const examination = new Examination(products, tool, options.jobs);
await examination.complete();
const scenarioProblems = await checkScenarios(scenarios, scenarioCorpus, tool);

const { counts } = examination;
const problems = [...new Set([...examination.problems, ...scenarioProblems])].sort();
for (const problem of problems) console.log(problem);
console.log(`verified ${counts.verified} files; ${counts.undetermined} that can pass were undetermined`);
console.log(`embedded in ${counts.embedded} files; ${counts.neededSymbols} needed --symbols`);
console.log(`made ${counts.runs} runs, and verified ${counts.damaged} copies with a bit changed`);
console.log(
  `judged ${scenarios.length} scenarios, with ${scenarios.flatMap(({ verdicts }) => verdicts).length} files`,
);
console.log(`${problems.length} problems; ${failures} cases did not build`);
process.exitCode = problems.length + failures === 0 ? 0 : 1;
