/** Rebuilds the corpus, embeds with the built tool, and runs every result. */
import { readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { buildBundles } from '../scripts/bundle.js';
import { selectCases, selectionOptions } from './cases/index.js';
import { Examination } from './checks/stages.js';
import { Tool } from './checks/tool.js';
import { buildCases, type BuildResult } from './lib/build-cases.js';
import { CORPUS, readManifest } from './manifest.js';

const options = await selectionOptions('npm run corpus:check --')
  .default('full', true)
  .option('from', { type: 'string', describe: 'Check the corpus in this folder, instead of building one' })
  .option('tool', { type: 'string', describe: 'The incorekit script to check, instead of building it' })
  .parse();

function load(folder: string): BuildResult {
  const pattern = new RegExp(options.only ?? '');
  const entries = readManifest(folder).filter(({ name, derivedFrom }) => pattern.test(derivedFrom ?? name));
  if (entries.length === 0) throw new Error(`no file matches ${options.only}`);
  return {
    products: entries.map((entry) => ({ entry, bytes: readFileSync(join(folder, 'bin', entry.name)) })),
    failures: 0,
  };
}

const { products, failures } =
  options.from === undefined ? await buildCases(selectCases(options), options.jobs) : load(options.from);

if (options.tool === undefined) await buildBundles();
const tool = new Tool(resolve(options.tool ?? join(CORPUS, '../dist/bin/incorekit.js')), options.jobs);
const examination = new Examination(products, tool, options.jobs);
await examination.complete();

const { counts } = examination;
const problems = [...new Set(examination.problems)].sort();
for (const problem of problems) console.log(problem);
console.log(`verified ${counts.verified} files; ${counts.undetermined} that can pass were undetermined`);
console.log(`embedded in ${counts.embedded} files; ${counts.neededSymbols} needed --symbols`);
console.log(`made ${counts.runs} runs, and verified ${counts.damaged} copies with a bit changed`);
console.log(`${problems.length} problems; ${failures} cases did not build`);
process.exitCode = problems.length + failures === 0 ? 0 : 1;
