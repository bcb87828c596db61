import type { Worker } from 'node:worker_threads';
import { take } from '../../image/memory.js';
import { affordableThreads, startWorker } from './threads.js';
import type { Outcome, Settings } from './outcome.js';
import { Scanner, type BatchOutcome } from './scanner.js';
import type { Task } from './walk.js';

const BATCH_SIZE = 128;
/** One to work on and one in waiting, so that a thread does not idle while we answer it. */
const BATCHES_PER_THREAD = 2;
/** How far threads may run ahead of a slow file whose report must come first. It bounds memory. */
const MAX_OPEN_BATCHES = 256;
/** Starting a thread costs about this much, so a scan that is over by then has none. */
const SOLO_MS = 50;

interface Batch {
  tasks: readonly Task[];
  started?: true;
  outcome?: Outcome;
}

/** A worker, and the batches that it has yet to answer, oldest first. */
interface Thread {
  readonly worker: Worker;
  readonly batches: Batch[];
}

/** Shares tasks out among threads, and gives their outcomes in the order of the tasks. */
export class Pool {
  /** In order, from the first whose outcome has not been given. */
  private readonly open: Batch[] = [];
  private readonly threads: Thread[] = [];
  private wake: () => void = () => undefined;

  constructor(
    private readonly tasks: Iterator<Task>,
    private readonly settings: Settings,
    private readonly threadCount: number,
  ) {}

  async *run(): AsyncGenerator<Outcome> {
    try {
      yield* this.runAlone(this.threadCount > 1 ? performance.now() + SOLO_MS : Infinity);
      if (this.nextBatch()) yield* this.runThreads();
      // Whatever is left if no thread could start, or all have died.
      yield* this.runAlone(Infinity);
    } finally {
      this.tasks.return?.();
      await Promise.all(this.threads.map(({ worker }) => worker.terminate()));
    }
  }

  private *runAlone(deadline: number): Generator<Outcome> {
    const scanner = new Scanner(this.settings, this.threadCount);
    for (let batch = this.nextBatch(); batch && performance.now() < deadline; batch = this.nextBatch()) {
      this.finish(batch, scanner.scanBatch(batch.tasks));
      yield* this.takeFinished();
    }
  }

  private async *runThreads(): AsyncGenerator<Outcome> {
    for (let left = affordableThreads(this.threadCount); left > 0; left--) this.startThread();
    for (this.feedThreads(); this.open.length > 0; this.feedThreads()) {
      if (this.open[0]?.outcome) yield* this.takeFinished();
      else if (this.threads.length === 0) return;
      else await new Promise<void>((resolve) => (this.wake = resolve));
    }
  }

  private startThread(): void {
    const worker = startWorker({ workerData: { settings: this.settings } });
    if (!worker) return;
    const thread: Thread = { worker, batches: [] };
    this.threads.push(thread);
    worker.on('message', (outcome: BatchOutcome) => {
      const batch = thread.batches.shift();
      if (batch) this.finish(batch, outcome);
      // An idle thread must not keep the process alive if the caller drops the scan half-way.
      if (thread.batches.length === 0) worker.unref();
      this.wake();
    });
    for (const event of ['error', 'exit']) worker.on(event, () => this.retire(thread));
    worker.unref();
  }

  /** A thread that fails costs only time: its batches go to the others, or to the main thread. */
  private retire(thread: Thread): void {
    const index = this.threads.indexOf(thread);
    if (index >= 0) this.threads.splice(index, 1);
    for (const batch of thread.batches.splice(0)) delete batch.started;
    this.wake();
  }

  private feedThreads(): void {
    for (let load = 0; load < BATCHES_PER_THREAD; load++) {
      for (const { worker, batches } of this.threads) {
        const batch = batches.length <= load ? this.nextBatch() : undefined;
        if (!batch) continue;
        batch.started = true;
        batches.push(batch);
        worker.ref();
        worker.postMessage(batch.tasks);
      }
    }
  }

  /** The first batch that is not started, if need be a new one. */
  private nextBatch(): Batch | undefined {
    const waiting = this.open.find(({ started, outcome }) => !started && !outcome);
    if (waiting || this.open.length >= MAX_OPEN_BATCHES) return waiting;
    // Without `return`, so that taking some tasks does not end the walk.
    const tasks = take({ [Symbol.iterator]: () => ({ next: () => this.tasks.next() }) }, BATCH_SIZE);
    if (tasks.length === 0) return undefined;
    this.open.push({ tasks });
    return this.open.at(-1);
  }

  /** The tasks that were handed back are likely to be slow too, so they become two batches. */
  private finish(batch: Batch, outcome: BatchOutcome): void {
    const rest = batch.tasks.slice(outcome.done);
    const middle = Math.ceil(rest.length / 2);
    const halves = [rest.slice(0, middle), rest.slice(middle)].filter((tasks) => tasks.length > 0);
    this.open.splice(this.open.indexOf(batch) + 1, 0, ...halves.map((tasks) => ({ tasks })));
    batch.tasks = [];
    batch.outcome = outcome;
  }

  private *takeFinished(): Generator<Outcome> {
    for (let outcome = this.open[0]?.outcome; outcome; outcome = this.open[0]?.outcome) {
      this.open.shift();
      yield outcome;
    }
  }
}
