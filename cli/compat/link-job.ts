import { spawn, type ChildProcess } from 'node:child_process';
import { lstatSync, mkdtempSync, rmSync, statSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';
import { IncorekitError } from '../../src/io/errors.js';
import { systemErrorCode, writeError } from '../../src/io/system-errors.js';
import { complain, outliveClosedOutput } from '../output.js';
import { describeFailure } from '../start.js';

/** What fipsld and fipslink share: running tools with no shell, and cleaning up however the run ends. */

/** The originals have one status for all their own failures. The others are a shell's, and Perl's `die`. */
const STATUS = { failed: 1, cannotRun: 126, notFound: 127, signalBase: 128, died: 255 } as const;

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** A tool ended with this status, which becomes ours. It has said why, unless there is a message. */
export class ToolFailure extends Error {
  constructor(
    readonly status: number,
    message = '',
  ) {
    super(message);
  }

  get ranToItsEnd(): boolean {
    return this.status < STATUS.cannotRun || this.status === STATUS.died;
  }
}

function startFailure(program: string, error: unknown): ToolFailure {
  const code = systemErrorCode(error);
  if (code === 'ENOENT') return new ToolFailure(STATUS.notFound, `${program}: command not found`);
  const cause = code === 'EACCES' ? 'permission denied' : (code ?? String(error));
  return new ToolFailure(STATUS.cannotRun, `${program}: cannot be run (${cause})`);
}

function signalStatus(signal: NodeJS.Signals): number {
  return STATUS.signalBase + constants.signals[signal];
}

/** Removes a file or a link to one, and never a folder or a device such as /dev/null. */
function removeFile(path: string): void {
  try {
    if (!lstatSync(path, { throwIfNoEntry: false })) return;
    if (statSync(path, { throwIfNoEntry: false })?.isFile() !== false) rmSync(path);
  } catch (error) {
    throw new IncorekitError('write-failed', `${path}: cannot be removed (${systemErrorCode(error)})`);
  }
}

export class LinkJob {
  /** Sees each command before it runs. */
  onCommand: ((command: readonly string[]) => void) | undefined;
  private child: ChildProcess | undefined;
  private signal: NodeJS.Signals | undefined;
  private scratch: string | undefined;
  private readonly outputs = new Set<string>();

  /** Runs a tool to its end, and returns its stdout if `capture` is set. Throws ToolFailure if it fails. */
  async run(command: readonly string[], { capture = false } = {}): Promise<string> {
    const [program = '', ...args] = command;
    this.assertNotInterrupted();
    this.onCommand?.(command);
    let output = '';
    const [status, signal] = await new Promise<[number | null, NodeJS.Signals | null]>((resolve, reject) => {
      this.child = spawn(program, args, { stdio: ['inherit', capture ? 'pipe' : 'inherit', 'inherit'] });
      this.child.stdout?.setEncoding('utf8').on('data', (text: string) => (output += text));
      this.child.on('error', reject).on('close', (...ending) => resolve(ending));
    }).catch((error: unknown) => {
      throw startFailure(program, error);
    });
    this.assertNotInterrupted();
    if (signal) throw new ToolFailure(signalStatus(signal), `${program} was ended by ${signal}`);
    if (status !== 0) throw new ToolFailure(status ?? STATUS.failed);
    return output;
  }

  /** A private folder, which lasts as long as the job. */
  readonly scratchFolder = (): string => {
    try {
      return (this.scratch ??= mkdtempSync(join(tmpdir(), 'incorekit-')));
    } catch (error) {
      const { code, message } = writeError(error);
      throw new IncorekitError(code, `the temporary folder ${tmpdir()}: ${message}`, { cause: error });
    }
  };

  /** From now on, a failure removes `path`: make would take what is left there for up to date. */
  adoptOutput(path: string): void {
    this.outputs.add(path);
  }

  /** Also removes what an earlier link left, which could be mistaken for this one's result. */
  startOutput(path: string): void {
    removeFile(path);
    this.adoptOutput(path);
  }

  /** Runs `work`, and returns the exit status. */
  static async perform(work: (job: LinkJob) => Promise<void>): Promise<number> {
    const job = new LinkJob();
    const interrupt = (signal: NodeJS.Signals): void => {
      job.signal = signal;
      job.child?.kill(signal);
    };
    outliveClosedOutput();
    for (const signal of SIGNALS) process.on(signal, interrupt);
    try {
      await work(job);
      return 0;
    } catch (error) {
      return job.fail(error);
    } finally {
      if (job.scratch) rmSync(job.scratch, { recursive: true, force: true });
      for (const signal of SIGNALS) process.off(signal, interrupt);
      // A shell stops a loop only if its child died of the signal.
      if (job.signal) process.kill(process.pid, job.signal);
    }
  }

  private assertNotInterrupted(): void {
    if (this.signal) throw new ToolFailure(signalStatus(this.signal));
  }

  private fail(error: unknown): number {
    try {
      const message = error instanceof ToolFailure ? error.message : describeFailure(error);
      if (message) complain(message);
    } finally {
      for (const path of this.outputs) removeFile(path);
    }
    return error instanceof ToolFailure ? error.status : STATUS.failed;
  }
}
