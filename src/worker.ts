import { parentPort, workerData } from 'node:worker_threads';
import type { LayerJob } from './operations/scan/layer-threads.js';
import * as layerThreads from './operations/scan/layer-threads.js'; // deferred
import { Scanner } from './operations/scan/scanner.js';
import type { Task } from './operations/scan/walk.js';

/** What a thread from `startWorker` runs: the layers of an image, or batches of a scan in the order that they come. */

const job = workerData as LayerJob | Pick<LayerJob, 'settings'>;

if ('layers' in job) layerThreads.runLayerJob(job);
else {
  const scanner = new Scanner(job.settings);
  parentPort?.on('message', (tasks: Task[]) => parentPort?.postMessage(scanner.scanBatch(tasks)));
}
