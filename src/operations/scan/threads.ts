import { readFileSync } from 'node:fs';
import type { Worker, WorkerOptions } from 'node:worker_threads';
import * as workerThreads from 'node:worker_threads'; // deferred

/** Set by the build: the bundle of worker.ts, or the standalone file itself. A bundler's copy has none. */
declare const WORKER_FILE: string | undefined;

/** What V8 and the allocator reserve for each thread, with room for its work. */
const ADDRESS_SPACE_PER_THREAD = 1.5 * 1024 ** 3;

/** Left alone, each thread's heap for new objects grows to four times this, for no gain in speed. */
const YOUNG_HEAP_MB = 12;

/** The lowest of `ulimit -v` and `ulimit -d`. Only Linux enforces them. */
function memoryCap(): number {
  try {
    const limits = readFileSync('/proc/self/limits', 'latin1').matchAll(
      /^Max (?:address space|data size) +(\d+)/gm,
    );
    return Math.min(...Array.from(limits, ([, bytes]) => Number(bytes)));
  } catch {
    return Infinity;
  }
}

/** How many of the wanted threads to start. One that cannot reserve its memory aborts the whole process. */
export function affordableThreads(wanted: number): number {
  const count = Math.min(wanted, Math.floor(memoryCap() / ADDRESS_SPACE_PER_THREAD) - 1);
  return count > 1 ? count : 0;
}

/** Starts a thread that runs worker.ts, if this process may. It can still fail later, with an `error` event. */
export function startWorker(options: WorkerOptions): Worker | undefined {
  if (WORKER_FILE === undefined) return undefined;
  try {
    // The host's own flags, such as --input-type or a loader, are not for our file.
    return new workerThreads.Worker(WORKER_FILE, {
      execArgv: [],
      resourceLimits: { maxYoungGenerationSizeMb: YOUNG_HEAP_MB },
      ...options,
    });
  } catch {
    return undefined;
  }
}
