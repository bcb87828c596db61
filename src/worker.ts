import { parentPort, workerData } from 'node:worker_threads';
import type { Settings } from './operations/scan/outcome.js';
import { Scanner } from './operations/scan/scanner.js';
import type { Task } from './operations/scan/walk.js';

/** What a thread from `startWorker` runs: it answers batches of a scan, in the order that they come. */

const scanner = new Scanner(workerData as Settings);
let previous = Promise.resolve();

parentPort?.on('message', (tasks: Task[]) => {
  previous = previous.then(async () => parentPort?.postMessage(await scanner.scanBatch(tasks)));
});
