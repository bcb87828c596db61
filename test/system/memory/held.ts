import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import {
  closeSync,
  constants,
  openSync,
  readdirSync,
  readFileSync,
  readSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { join } from 'node:path';
import { onTestFinished, vi } from 'vitest';
import { ROOT, tempFolder } from '../../support/files.js';
import { mustRun } from '../../support/run.js';

/** Corpus programs that the tests start, and that wait at their first output since their pipe is full. */

const PIPE_CHUNK = 4096;

/** Whether the kernel leaves its dumps in the working folder. That is the machine's choice, not ours. */
export const KERNEL_DUMPS_HERE =
  /^core[^/]*$/.test(readFileSync('/proc/sys/kernel/core_pattern', 'utf8')) &&
  /Max core file size +\S+ +unlimited/.test(readFileSync('/proc/self/limits', 'utf8'));

let host: string | undefined;

/** A program that loads the libraries that it is given, and runs the last. */
export function hostProgram(): string {
  if (host === undefined) {
    host = join(tempFolder(), 'host');
    mustRun('gcc', ['-Wl,--build-id', '-o', host, join(ROOT, 'corpus/src/runtime/host.c')]);
  }
  return host;
}

function untilBlocked(transfer: () => number): void {
  try {
    while (transfer() > 0);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') throw error;
  }
}

export class Held {
  /** As they were when it began to wait. */
  mappedFiles: string[] = [];

  constructor(
    private readonly child: ChildProcess,
    private readonly pipe: number,
    private readonly folder: string,
  ) {}

  get pid(): number {
    return this.child.pid!;
  }

  /** Where a text lies in the process, by the kernel's own account. */
  addressOf(text: string | Buffer, path: string): bigint {
    const offset = BigInt(readFileSync(path).indexOf(text));
    const rows = readFileSync(`/proc/${this.pid}/maps`, 'utf8').split('\n');
    for (const row of rows.filter((each) => each.includes(path))) {
      const [start, end, , from] = row.split(/[ -]/, 2).concat(row.split(' ').slice(1, 3)) as [
        string,
        string,
        string,
        string,
      ];
      const address = BigInt(`0x${start}`) + offset - BigInt(`0x${from}`);
      if (address >= BigInt(`0x${start}`) && address < BigInt(`0x${end}`)) return address;
    }
    throw new Error(`${path} does not map ${text}`);
  }

  /** Writes as a debugger does. */
  poke(address: bigint | string, bytes: string): void {
    const memory = openSync(`/proc/${this.pid}/mem`, 'r+');
    writeSync(memory, Buffer.from(bytes, 'hex'), 0, bytes.length / 2, Number(address));
    closeSync(memory);
  }

  /** Lets it go on, and returns what it prints. */
  async finish(): Promise<string> {
    const buffer = Buffer.alloc(PIPE_CHUNK);
    let output = '';
    const drain = () =>
      untilBlocked(() => {
        const count = readSync(this.pipe, buffer);
        output += buffer.toString('latin1', 0, count);
        return count;
      });
    const exit = once(this.child, 'exit');
    drain();
    await exit;
    drain();
    return output.replaceAll('\0', '');
  }

  /** `kernel` ends the process. `filter` is the process's own `coredump_filter`. */
  async dump(by: 'gdb' | 'kernel', filter = '0x33'): Promise<string> {
    writeFileSync(`/proc/${this.pid}/coredump_filter`, filter);
    if (by === 'gdb')
      mustRun('gcore', ['-o', join(this.folder, 'core'), String(this.pid)], { env: { DEBUGINFOD_URLS: '' } });
    else await this.end('SIGABRT');
    return join(
      this.folder,
      readdirSync(this.folder).find((name) => name.startsWith('core'))!,
    );
  }

  async end(signal: NodeJS.Signals = 'SIGKILL'): Promise<void> {
    if (this.child.exitCode !== null || this.child.signalCode !== null) return;
    const exit = once(this.child, 'exit');
    this.child.kill(signal);
    await exit;
  }
}

export async function hold(command: readonly string[], env: NodeJS.ProcessEnv = {}): Promise<Held> {
  const folder = tempFolder();
  const fifo = join(folder, 'output');
  mustRun('mkfifo', [fifo]);
  const pipe = openSync(fifo, constants.O_RDWR | constants.O_NONBLOCK);
  untilBlocked(() => writeSync(pipe, Buffer.alloc(PIPE_CHUNK)));
  const output = openSync(fifo, 'w');
  const child = spawn('sh', ['-c', 'ulimit -c "$(ulimit -H -c)"; exec "$@"', 'sh', ...command], {
    cwd: folder,
    env: { ...process.env, ...env },
    stdio: ['ignore', output, 'inherit'],
  });
  closeSync(output);
  const held = new Held(child, pipe, folder);
  onTestFinished(async () => {
    await held.end();
    closeSync(pipe);
  });
  await vi.waitUntil(
    () => {
      const waits = (thread: string) => readFileSync(`/proc/${held.pid}/task/${thread}/wchan`, 'utf8');
      return readdirSync(`/proc/${held.pid}/task`).some((thread) => /pipe_w/.test(waits(thread)));
    },
    { timeout: 60_000, interval: 10 },
  );
  held.mappedFiles = [...new Set(readFileSync(`/proc/${held.pid}/maps`, 'utf8').match(/\/.*/g))];
  return held;
}
