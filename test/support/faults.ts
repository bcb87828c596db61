import { chownSync, copyFileSync, chmodSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ROOT, tempFolder } from './files.js';
import { programPath, runTool, STANDALONE, type Outcome } from './run.js';

export interface Fault {
  /** A function of node:fs. Writes to stdout and stderr do not count, nor reads that load the program. */
  call: 'openSync' | 'readSync' | 'writeSync' | 'fsyncSync' | 'ftruncateSync' | 'renameSync';
  /** Which call it strikes, from 1; with `onwards`, the later ones too. */
  nth: number;
  onwards?: boolean;
  /** For `openSync`: only calls with one of these flags count. */
  flags?: number;
  /**
   * `shorten` writes at most 7 bytes, and `drop` only claims to write. Before the call, `scribble` changes
   * the file at `path`, `truncate` cuts it short, and `swap` renames `PATH.new` onto it.
   */
  action: 'kill' | 'fail' | 'shorten' | 'drop' | 'scribble' | 'truncate' | 'swap';
  code?: string;
  path?: string;
}

export const IS_ROOT = process.getuid?.() === 0;
export const NOBODY = 65534;

function runInjected(script: string, args: string[], injection: { faults: Fault[]; user?: number }): Outcome {
  return runTool(process.execPath, ['--require', join(ROOT, 'test/support/inject.cjs'), script, ...args], {
    env: { INCOREKIT_TEST_INJECTION: JSON.stringify(injection) },
  });
}

export function runWithFaults(faults: Fault[], ...args: string[]): Outcome {
  return runInjected(programPath('incorekit'), args, { faults });
}

/** Hands a file and its folder to the user of `runUnprivileged`. */
export function giveAway(path: string): string {
  if (IS_ROOT) for (const each of [path, dirname(path)]) chownSync(each, NOBODY, NOBODY);
  return path;
}

/** Runs the standalone file as a user whom permissions bind, which root is not. */
export function runUnprivileged(...args: string[]): Outcome {
  // That user may not be able to reach the checkout.
  const script = join(tempFolder(), 'incorekit.cjs');
  copyFileSync(STANDALONE, script);
  chmodSync(dirname(script), 0o755);
  return runInjected(script, args, IS_ROOT ? { faults: [], user: NOBODY } : { faults: [] });
}
