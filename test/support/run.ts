import { spawnSync, type SpawnSyncOptions } from 'node:child_process';
import { join } from 'node:path';
import { ROOT } from './files.js';

export const STANDALONE = join(ROOT, 'dist/incorekit-standalone.cjs');

export interface Outcome {
  /** Null if a signal ended it. */
  status: number | null;
  stdout: string;
  stderr: string;
}

export function programPath(name: string): string {
  return join(ROOT, 'dist/bin', `${name}.js`);
}

/** Runs any command to its end. `env` adds to ours. Throws if it cannot start or takes too long. */
export function runTool(file: string, args: readonly string[], options: SpawnSyncOptions = {}): Outcome {
  const { error, status, stdout, stderr } = spawnSync(file, args, {
    encoding: 'utf8',
    timeout: 300_000,
    maxBuffer: 256 * 1024 * 1024,
    ...options,
    // Extra certificates double Node's start-up time.
    env: { ...process.env, NODE_EXTRA_CA_CERTS: undefined, ...options.env },
  });
  if (error) throw error;
  return { status, stdout: String(stdout ?? ''), stderr: String(stderr ?? '') };
}

/** Runs a command that has to succeed, and returns its stdout. */
export function mustRun(file: string, args: readonly string[], options: SpawnSyncOptions = {}): string {
  const { status, stdout, stderr } = runTool(file, args, options);
  if (status !== 0) throw new Error(`${file} ${args.join(' ')} ended with ${status}:\n${stdout}${stderr}`);
  return stdout;
}

/** Runs one of our built programs. */
export function runProgram(name: string, args: readonly string[], options: SpawnSyncOptions = {}): Outcome {
  return runTool(process.execPath, [programPath(name), ...args], options);
}

export function incorekit(...args: string[]): Outcome {
  return runProgram('incorekit', args);
}

export function jsonLines(text: string) {
  return text
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));
}
