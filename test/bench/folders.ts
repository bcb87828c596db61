import { delimiter } from 'node:path';
import { mustRun } from '../support/run.js';
import { buildTree } from './inputs.js';
import { atMost, interleave, peakMemory, type Row, type Run } from './measure.js';
import { OPENSSL_KEY, ours, times } from './programs.js';

const SYSTEM_TREE = ['/usr/bin', '/usr/sbin', '/usr/lib'];
/** What a scan took when it knew three schemes. */
const SHARE_OF_GREP = 0.71;

export function* scanning(): Generator<Row> {
  const tree = process.env.INCOREKIT_BENCH_TREE?.split(delimiter) ?? SYSTEM_TREE;
  const { ratio, against } = interleave(5, {
    // A system's own files may be anything, so every verdict is accepted.
    scan: { command: ours('incorekit', 'scan', ...tree), statuses: [0, 1, 2, 3] },
    grep: { command: ['grep', '-rlF', OPENSSL_KEY, ...tree], statuses: [0, 1] },
  });
  const size = mustRun('du', ['-sc', '--apparent-size', '--si', ...tree])
    .trim()
    .split('\n')
    .at(-1)!
    .split('\t')[0];
  yield {
    work: `\`incorekit scan ${tree.join(' ')}\` (${size}B)`,
    measured: against('scan', 'grep'),
    result: `${times(ratio('scan', 'grep'))} the time of \`grep -rlF\``,
    target: atMost(SHARE_OF_GREP, ratio('scan', 'grep')),
  };
}

export function* scanGrowth(): Generator<Row> {
  const scanningTree = (files: number): Run => ({
    command: ours('incorekit', 'scan', buildTree(files)),
    prints: '/module',
  });
  const runs = { few: scanningTree(5_000), many: scanningTree(50_000) };
  const { ratio, against } = interleave(5, runs);
  yield {
    work: '`incorekit scan`, 50,000 files',
    measured: against('many', 'few'),
    result: `${times(ratio('many', 'few'))} the time of 5,000 files`,
    target: atMost(11, ratio('many', 'few')),
  };
  const [few, many] = [peakMemory(runs.few), peakMemory(runs.many)];
  yield {
    work: 'The same',
    measured: `${many.toFixed(0)} MB against ${few.toFixed(0)} MB`,
    result: `${times(many / few)} the memory of 5,000 files`,
    target: atMost(1.25, many / few),
  };
}
