import { availableParallelism, cpus, loadavg, machine, totalmem, type } from 'node:os';
import setup from '../support/global-setup.js';
import type { Row } from './measure.js';
import { coreGrowth } from './cores.js';
import { scanGrowth, scanning } from './folders.js';
import { archiveGrowth, images } from './images.js';
import { hashing, largeFiles } from './large-inputs.js';
import { msincore, shippedFiles, startUp } from './start-up.js';

/** `npm run bench [-- GROUP...]` prints the figures of docs/performance.md, a row as soon as it is measured. */
const GROUPS = new Map([
  ['start-up', startUp],
  ['msincore', msincore],
  ['shipped', shippedFiles],
  ['hashing', hashing],
  ['large-files', largeFiles],
  ['scan', scanning],
  ['scan-growth', scanGrowth],
  ['images', images],
  ['archive-growth', archiveGrowth],
  ['core-growth', coreGrowth],
]);

function formatRow({ work, measured, result, target }: Row): string {
  const verdict = target ? `${target.text}: ${target.met ? 'met' : '**missed**'}` : '';
  return `| ${work} | ${result} | ${measured} | ${verdict} |`;
}

function describeMachine(): string {
  const memory = `${Math.round(totalmem() / 2 ** 30)} GiB`;
  const hardware = `${cpus()[0]?.model.trim()}, ${availableParallelism()} cores, ${memory}`;
  return `${hardware}; ${type()} ${machine()}; Node ${process.version}; load ${loadavg()[0]!.toFixed(1)} at the start.`;
}

const names = process.argv.length > 2 ? process.argv.slice(2) : [...GROUPS.keys()];
if (names.some((name) => !GROUPS.has(name))) {
  console.error(`usage: npm run bench -- [${[...GROUPS.keys()].join('|')}]...`);
  process.exit(2);
}
console.log(`${describeMachine()}\n\n| Work | Result | Measured | Target |\n| --- | --- | --- | --- |`);
const removeFiles = await setup();
try {
  for (const name of names) for (const row of GROUPS.get(name)!()) console.log(formatRow(row));
} finally {
  removeFiles();
}
