import { build, transformSync, type Plugin } from 'esbuild';
import { createInstrumenter } from 'istanbul-lib-instrument';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { createContext, Script } from 'node:vm';
import { inlinedWasm } from '../../scripts/inlined-wasm.js';
import { ROOT } from '../support/files.js';
import { mutate } from './mutate.js';
import type * as Targets from './targets.js';

/** A coverage-guided loop in plain Node. Jazzer.js's addon needs a newer glibc than Debian 12 has. */

const MS_FOR_ONE_INPUT = 10_000;

export type Target = (data: Buffer) => void | Promise<void>;

export interface Campaign {
  inputs: number;
  /** The first input for each kind of fault, by the top of its stack trace. */
  faults: Map<string, Buffer>;
}

const countingBranches: Plugin = {
  name: 'count-branches',
  setup(builder) {
    const instrumenter = createInstrumenter({ esModules: true, compact: false });
    builder.onLoad({ filter: /\.ts$/ }, ({ path }) => {
      if (!path.startsWith(join(ROOT, 'src'))) return undefined;
      const { code } = transformSync(readFileSync(path, 'utf8'), { loader: 'ts' });
      return { contents: instrumenter.instrumentSync(code, path) };
    });
  },
};

export async function loadInstrumented(outfile: string): Promise<typeof Targets> {
  await build({
    entryPoints: [join(ROOT, 'test/fuzz/targets.ts')],
    outfile,
    bundle: true,
    platform: 'node',
    packages: 'external',
    supported: { 'dynamic-import': false },
    plugins: [inlinedWasm, countingBranches],
  });
  return createRequire(import.meta.url)(outfile);
}

/** For each arm of each branch, a bit for each order of magnitude of the times that one input took it. */
const seen = new Map<number[], Uint8Array>();

function branches(): number[][] {
  return Object.values(globalThis.__coverage__).flatMap((file) => Object.values(file.b));
}

function resetCountsAndCompare(all: number[][]): boolean {
  let isNew = false;
  for (const arms of all) {
    for (let arm = 0; arm < arms.length; arm++) {
      if (arms[arm] === 0) continue;
      if (!seen.has(arms)) seen.set(arms, new Uint8Array(arms.length));
      const known = seen.get(arms)!;
      const magnitude = 1 << Math.min((32 - Math.clz32(arms[arm]!)) >> 1, 7);
      isNew ||= !(known[arm]! & magnitude);
      known[arm]! |= magnitude;
      arms[arm] = 0;
    }
  }
  return isNew;
}

export function armsReached(): { reached: number; total: number } {
  const reached = [...seen.values()].reduce((sum, known) => sum + known.filter(Boolean).length, 0);
  return { reached, total: branches().flat().length };
}

const CALL = new Script('target(data)');

/** The script's limit ends an endless loop, and the timer a promise that is never kept. */
async function withinTimeLimit(context: object): Promise<void> {
  let timer;
  const late = new Promise(
    (_, reject) => (timer = setTimeout(reject, MS_FOR_ONE_INPUT, new Error('no answer'))),
  );
  try {
    await Promise.race([
      CALL.runInContext(context, { timeout: MS_FOR_ONE_INPUT, displayErrors: false }),
      late,
    ]);
  } finally {
    clearTimeout(timer);
  }
}

/** Runs the seeds, then mutations of them and of every input that reached something new. */
export async function fuzz(target: Target, seeds: Buffer[], seconds: number): Promise<Campaign> {
  const random = (limit: number) => Math.floor(Math.random() * limit);
  const campaign: Campaign = { inputs: 0, faults: new Map() };
  const context = createContext({ target });
  const kept = [...seeds];
  const any = () => kept[random(kept.length)]!;
  let all: number[][] = [];
  for (const end = Date.now() + seconds * 1000; Date.now() < end; campaign.inputs++) {
    const data = seeds[campaign.inputs] ?? mutate(any(), any(), random);
    context.data = data;
    try {
      await withinTimeLimit(context);
    } catch (error) {
      const kind = String(error.stack)
        .replace(/-?\d[\d_]*n?\b(?![:)])/g, 'N')
        .split('\n', 4)
        .join('\n');
      if (!campaign.faults.has(kind)) campaign.faults.set(kind, data);
    }
    // Some modules load on first use, which the seeds bring about.
    if (campaign.inputs < seeds.length) all = branches();
    if (resetCountsAndCompare(all) && campaign.inputs >= seeds.length) kept.push(data);
  }
  return campaign;
}
