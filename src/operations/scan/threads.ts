import type { Worker, WorkerOptions } from 'node:worker_threads';

/** Set by the build: the bundle of worker.ts, or the standalone file itself. */
declare const WORKER_FILE: string;

/** Starts a thread that runs worker.ts. */
export async function startWorker(options: WorkerOptions = {}): Promise<Worker> {
  const { Worker } = await import('node:worker_threads');
  // The host's own flags, such as --input-type or a loader, are not for our file.
  return new Worker(WORKER_FILE, { execArgv: [], ...options });
}
