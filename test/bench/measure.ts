import Benchmark from 'benchmark';
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, tempFolder } from '../support/files.js';

/** A whole process, and what shows that it did its work. */
export interface Run {
  command: string[];
  statuses?: number[];
  prints?: string;
  env?: Record<string, string>;
}

export interface Row {
  work: string;
  measured: string;
  /** With its unit and what it is relative to. */
  result: string;
  target?: { text: string; met: boolean };
}

export function atMost(limit: number, value: number, unit = '×'): Row['target'] {
  return { text: `≤ ${limit}${unit}`, met: value <= limit };
}

export function atLeast(limit: number, value: number): Row['target'] {
  return { text: `≥ ${limit}×`, met: value >= limit };
}

export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1]! + sorted[sorted.length >> 1]!) / 2;
}

export function ms(time: number): string {
  return `${time.toFixed(time < 10 ? 2 : time < 100 ? 1 : 0)} ms`;
}

/** Runs once, checks the outcome and returns the wall-clock milliseconds. */
function timeOnce({ command: [file, ...args], statuses = [0], prints = '', env: extraEnv }: Run): number {
  // Extra certificates double Node's start-up time, and the C locale is grep's fastest.
  const env = {
    ...process.env,
    NODE_EXTRA_CA_CERTS: undefined,
    NODE_OPTIONS: undefined,
    LC_ALL: 'C',
    ...extraEnv,
  };
  const start = performance.now();
  const { error, status, stdout, stderr } = spawnSync(file!, args, { env, maxBuffer: 1 << 30 });
  const time = performance.now() - start;
  if (error) throw error;
  if (!statuses.includes(status ?? -1) || !stdout.includes(prints)) {
    throw new Error(
      `${file} ${args.join(' ')} ended with ${status}:\n${stdout.subarray(0, 500)}${stderr.subarray(0, 500)}`,
    );
  }
  return time;
}

/** After one round that warms the page cache, runs each once a round, starting with another each time. */
export function interleave<Name extends string>(rounds: number, runs: Record<Name, Run>) {
  const names = Object.keys(runs) as Name[];
  const times = new Map(names.map((name) => [name, [] as number[]]));
  for (const name of names) timeOnce(runs[name]);
  for (let round = 0; round < rounds; round++) {
    for (const index of names.keys()) {
      const name = names[(index + round) % names.length]!;
      times.get(name)!.push(timeOnce(runs[name]));
    }
  }
  const time = (name: Name) => median(times.get(name)!);
  return {
    time,
    /** The median of each round's own ratio, which drift over the run does not move. */
    ratio: (a: Name, b: Name) => median(times.get(a)!.map((each, round) => each / times.get(b)![round]!)),
    against: (a: Name, b: Name) => `${ms(time(a))} against ${ms(time(b))}`,
  };
}

/** The peak resident memory of a Node program, in MB: the median of three runs. */
export function peakMemory(run: Run): number {
  const report = join(tempFolder(), 'status');
  const [node, ...args] = run.command;
  const command = [node!, '--require', join(ROOT, 'test/bench/peak-memory.cjs'), ...args];
  const measure = () => {
    timeOnce({ ...run, command, env: { INCOREKIT_BENCH_REPORT: report } });
    return (Number(/VmHWM:\s*(\d+)/.exec(readFileSync(report, 'utf8'))![1]) * 1024) / 1e6;
  };
  return median([measure(), measure(), measure()]);
}

/** The mean milliseconds of a call in this process. */
export function timeInProcess(work: () => unknown, maxTime = 4): number {
  const benchmark = new Benchmark(work, { maxTime });
  benchmark.run();
  if (benchmark.error) throw benchmark.error;
  return benchmark.stats.mean * 1000;
}
