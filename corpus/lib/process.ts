import { spawn } from 'node:child_process';

export interface Finished {
  /** Null if a signal ended it. */
  readonly status: number | null;
  readonly stdout: string;
  readonly stderr: string;
}

export interface ProcessOptions {
  readonly cwd?: string;
  /** Added to a minimal environment, so that the caller's settings cannot reach a build. */
  readonly env?: Readonly<Record<string, string>>;
}

const TIME_LIMIT_MS = 300_000;

export function environment(added: ProcessOptions['env']): NodeJS.ProcessEnv {
  return { PATH: process.env.PATH, LC_ALL: 'C', SOURCE_DATE_EPOCH: '0', ZERO_AR_DATE: '1', ...added };
}

/** Runs a command to its end. Rejects if it cannot start or takes too long. */
export function execute(command: readonly string[], { cwd, env }: ProcessOptions = {}): Promise<Finished> {
  const [file = '', ...args] = command;
  return new Promise((resolve, reject) => {
    const child = spawn(file, args, { cwd, env: environment(env), stdio: ['ignore', 'pipe', 'pipe'] });
    const output = { stdout: '', stderr: '' };
    for (const stream of ['stdout', 'stderr'] as const) {
      child[stream].setEncoding('utf8').on('data', (text: string) => (output[stream] += text));
    }
    const timer = setTimeout(() => {
      child.kill('SIGKILL');
      reject(new Error(`${command.join(' ')} did not end in time`));
    }, TIME_LIMIT_MS);
    child.on('error', (cause) => {
      clearTimeout(timer);
      reject(new Error(`cannot start ${file}; .ci/packages lists what the corpus needs`, { cause }));
    });
    child.on('close', (status) => {
      clearTimeout(timer);
      resolve({ status, ...output });
    });
  });
}

/** Runs a command that has to succeed, and returns its stdout. */
export async function outputOf(command: readonly string[], options?: ProcessOptions): Promise<string> {
  const { status, stdout, stderr } = await execute(command, options);
  if (status !== 0) throw new Error(`${command.join(' ')} ended with ${status}:\n${stdout}${stderr}`);
  return stdout;
}

/** Calls `work` on every item, `jobs` at a time. */
export async function inParallel<T>(
  items: readonly T[],
  jobs: number,
  work: (item: T) => Promise<void>,
): Promise<void> {
  const queue = items.values();
  const drain = async (): Promise<void> => {
    for (const item of queue) await work(item);
  };
  await Promise.all(Array.from({ length: jobs }, drain));
}
