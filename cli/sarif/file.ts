import { accessSync, closeSync, constants, openSync, readSync, statSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import type { Log } from 'sarif';
import { IncorekitError } from '../../src/index.js';
import { usageError } from '../command.js';
import { jsonLine, writeOutput } from '../output.js';

const HEAD_SIZE = 4096;

function writing<T>(path: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (error instanceof IncorekitError) throw error;
    const { code } = error as NodeJS.ErrnoException;
    throw new IncorekitError('write-failed', `cannot write ${path} (${code})`, { cause: error });
  }
}

function looksLikeSarif(path: string): boolean {
  const [descriptor, head] = [openSync(path, 'r'), Buffer.alloc(HEAD_SIZE)];
  try {
    return /^\ufeff?\s*\{.*(sarif|"runs")/s.test(head.toString('utf8', 0, readSync(descriptor, head)));
  } finally {
    closeSync(descriptor);
  }
}

/** Fails before a long scan, not after it. `scan --sarif app.deb dist` must not cost anyone app.deb. */
export function checkSarifPath(path: string): void {
  if (path === '-') return;
  writing(path, () => {
    const stats = statSync(path, { throwIfNoEntry: false });
    if (stats?.isDirectory() || (stats?.isFile() && stats.size > 0 && !looksLikeSarif(path))) {
      throw usageError(`--sarif would overwrite ${path}, which is not a SARIF log`);
    }
    accessSync(stats ? path : dirname(path), constants.W_OK);
  });
}

export function writeSarif(path: string, log: Log): void {
  if (path === '-') writeOutput(jsonLine(log));
  else writing(path, () => writeFileSync(path, jsonLine(log)));
}
