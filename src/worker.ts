import { parentPort, workerData } from 'node:worker_threads';
import type { Settings } from './operations/scan/outcome.js';
import { Scanner } from './operations/scan/scanner.js';
import type { Task } from './operations/scan/walk.js';

/** What a thread from `startWorker` runs: it answers batches of a scan, in the order that they come. */

const scanner = new Scanner(workerData as Settings);

parentPort?.on('message', (tasks: Task[]) => parentPort?.postMessage(scanner.scanBatch(tasks)));
