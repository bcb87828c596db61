import { programPath } from '../support/run.js';
import type { Row, Run } from './measure.js';

export const OPENSSL_KEY = 'etaonrishdlcupfm';

export const times = (ratio: number) => `${ratio.toFixed(ratio < 10 ? 2 : 0)}×`;

export function ours(program: string, ...args: string[]): string[] {
  return [process.execPath, programPath(program), ...args];
}

export function verifying({ path }: { path: string }, ...options: string[]): Run {
  return { command: ours('incorekit', 'verify', ...options, path), prints: ': OK' };
}

export function skipped(work: string, missing: string): Row {
  return { work, measured: '', result: `skipped: needs ${missing}` };
}
