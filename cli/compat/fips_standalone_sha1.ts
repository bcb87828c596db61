import { closeSync, openSync } from 'node:fs';
import { hmacOfStream } from '../../src/operations/hmac/compute.js';
import { checkHmac, describeMismatch } from '../../src/operations/hmac/index.js';
import { formatSha1Line } from '../../src/operations/hmac/sha1-file.js';
import { readError } from '../../src/io/system-errors.js';
import { complain, print, printError, writeOutput } from '../output.js';
import { describeFailure } from '../start.js';

/** The statuses of the original C program, and that of Perl's `die` for the script's `-verify`. */
const STATUS = { ok: 0, usage: 1, cannotOpen: 2, cannotRead: 3, mismatch: 255 } as const;

const USAGE = 'usage: fips_standalone_sha1 [-binary] [-verify] FILE...';

interface Mode {
  readonly binary: boolean;
  readonly verify: boolean;
}

function fail(path: string, problem: string, status: number): number {
  complain(`${path}: ${problem}`);
  return status;
}

function show(path: string, value: string, { binary }: Mode): void {
  if (binary) writeOutput(Buffer.from(value, 'hex'));
  else print(formatSha1Line(path, value));
}

function verifyFile(path: string): number {
  try {
    const report = checkHmac(path);
    if (report.status === 'valid') return STATUS.ok;
    return fail(path, `signature mismatch: ${describeMismatch(report)}`, STATUS.mismatch);
  } catch (error) {
    return fail(path, describeFailure(error), STATUS.cannotOpen);
  }
}

function handleFile(path: string, mode: Mode): number {
  let descriptor: number;
  try {
    // Not only regular files: the original also reads /dev/stdin and other pipes.
    descriptor = openSync(path, 'r');
  } catch (error) {
    return fail(path, readError(error).message, STATUS.cannotOpen);
  }
  try {
    show(path, hmacOfStream(descriptor), mode);
  } catch (error) {
    return fail(path, describeFailure(error), STATUS.cannotRead);
  } finally {
    closeSync(descriptor);
  }
  return mode.verify ? verifyFile(path) : STATUS.ok;
}

export function main(args: string[]): number {
  if (args.length === 1 && args[0] === '--help') {
    print(USAGE);
    return STATUS.ok;
  }
  const firstFile = args.findIndex((arg) => arg !== '-binary' && arg !== '-verify');
  if (firstFile < 0) {
    printError(USAGE);
    return STATUS.usage;
  }
  const flags = args.slice(0, firstFile);
  const mode = { binary: flags.includes('-binary'), verify: flags.includes('-verify') };
  for (const path of args.slice(firstFile, mode.binary ? firstFile + 1 : undefined)) {
    const status = handleFile(path, mode);
    if (status !== STATUS.ok) return status;
  }
  return STATUS.ok;
}
