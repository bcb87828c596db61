import type { ProcessInput } from '../src/index.js';
import { usageError, type OptionSpecs } from './command.js';
import { forEachFile } from './reports.js';
import { EXIT, worstStatus } from './status.js';

/** What `verify` and `inspect` work on: files, and the processes that `--pid` names. */

export const PID_OPTION = {
  pid: { type: 'strings', describe: 'Examine the modules in this running process (Linux)' },
} as const satisfies OptionSpecs;

export interface Subject {
  /** As its report calls it. */
  readonly name: string;
  readonly input: string | ProcessInput;
}

/** One value may be a list, as `pidof` and `pgrep` print it. */
function processesIn(value: string): Subject[] {
  return value
    .trim()
    .split(/[\s,]+/)
    .map((word) => {
      if (!/^\d{1,15}$/.test(word)) throw usageError(`--pid takes a process ID, not ${value}`);
      return { name: `pid ${Number(word)}`, input: { pid: Number(word) } };
    });
}

export function subjectsOf(
  command: 'verify' | 'inspect',
  paths: readonly string[],
  pids: readonly string[],
): Subject[] {
  const subjects = [...pids.flatMap(processesIn), ...paths.map((path) => ({ name: path, input: path }))];
  const takesMany = command === 'verify';
  if (subjects.length === 1 || (takesMany && subjects.length > 1)) return subjects;
  const operands = takesMany ? 'FILE...' : 'FILE';
  throw usageError(
    `usage: incorekit ${command} [options] ${operands} or --pid N (see incorekit ${command} --help)`,
  );
}

/** Runs `handle` on each, goes on after a failure, and returns the worst exit status. */
export function forEachSubject(
  subjects: readonly Subject[],
  json: boolean,
  handle: (subject: Subject) => number,
): number {
  return subjects
    .map((subject) => forEachFile([subject.name], json, () => handle(subject)))
    .reduce((worst, status) => worstStatus(worst, status), EXIT.ok);
}
