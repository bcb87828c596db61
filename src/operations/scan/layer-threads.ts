import { MessageChannel, receiveMessageOnPort, type MessagePort, type Worker } from 'node:worker_threads';
import { Reader } from '../../io/reader.js';
import { extentOf, openExtent, type Extent } from '../../tree/extent.js';
import { Allowance } from '../../tree/limits.js';
import { readContents, type Contents, type Listing } from '../../tree/listing.js';
import { isCompression, sniffReader } from '../../tree/sniff.js';
import { Spool, type SpoolState } from '../../tree/spool.js';
import { layerArchive, unpackingFor, type Unpacker } from '../../tree/unpack.js';
import type { Context } from './examine.js';
import { scanInterest } from './interest.js';
import type { Settings } from './outcome.js';
import { affordableThreads, startWorker } from './threads.js';

/**
 * Decompresses an image's layers side by side. Each thread takes the largest layer that is still free, and the
 * scanning thread does so too, so a helper that cannot start or that dies costs only time.
 */

/** Each needs about 70 MB. */
const MAX_HELPERS = 2;
/** A helper starts in the time that so many compressed bytes take. */
const BYTES_FOR_A_HELPER = 8 * 1024 * 1024;
/** A helper that reads nothing for so long is taken to be dead. */
const PATIENCE_MS = 10_000;

const FREE = 0;
const SCANNING_THREAD = -1;
/** The cells of a helper's `state`. */
const IS_DONE = 0;
const READS = 1;

interface SharedLayer {
  readonly index: number;
  readonly extent: Extent;
}

export interface LayerJob {
  readonly settings: Settings;
  /** The largest first. */
  readonly layers: readonly SharedLayer[];
  /** For each layer of the image, the thread that has taken it. */
  readonly takers: Int32Array;
  /** From 1. */
  readonly helper: number;
  readonly state: Int32Array;
  readonly port: MessagePort;
}

interface Answer {
  readonly contents: Map<number, Contents>;
  readonly spool: SpoolState;
  readonly unpacked: number;
}

interface Helper extends Pick<LayerJob, 'helper' | 'state' | 'port'> {
  readonly worker: Worker;
}

function sharedCells(count: number): Int32Array {
  return new Int32Array(new SharedArrayBuffer(count * Int32Array.BYTES_PER_ELEMENT));
}

function take(takers: Int32Array, index: number, thread: number): boolean {
  return Atomics.compareExchange(takers, index, FREE, thread) === FREE;
}

/** What a helper runs. */
export function runLayerJob({ settings, layers, takers, helper, state, port }: LayerJob): void {
  const allowance = new Allowance(settings);
  const unpacking = unpackingFor(allowance, scanInterest(settings));
  try {
    const contents = new Map<number, Contents>();
    for (const { index, extent } of layers) {
      if (!take(takers, index, helper)) continue;
      const source = openExtent(extent);
      const read = source.read.bind(source);
      source.read = (...range) => (Atomics.add(state, READS, 1), read(...range));
      contents.set(index, readContents(layerArchive(new Reader(source), allowance), unpacking));
    }
    if (contents.size === 0) return;
    port.postMessage({
      contents,
      spool: unpacking.spool.handOver(),
      unpacked: allowance.spent,
    } satisfies Answer);
  } catch {
    // The scanning thread lists these layers itself, and meets the same fault.
    unpacking.spool.close();
  } finally {
    Atomics.store(state, IS_DONE, 1);
    Atomics.notify(state, IS_DONE);
  }
}

function sharedLayers(readers: readonly (Reader | undefined)[]): SharedLayer[] {
  const layers = readers.flatMap((reader, index) => {
    const extent = reader && isCompression(sniffReader(reader, '')) && extentOf(reader.source);
    return extent ? { index, extent } : [];
  });
  return layers.sort((a, b) => b.extent.size - a.extent.size);
}

function startHelpers(
  layers: readonly SharedLayer[],
  takers: Int32Array,
  { settings, threads }: Context,
): Helper[] {
  const toShare = layers.slice(1).reduce((sum, { extent }) => sum + extent.size, 0);
  const useful = Math.min(layers.length - 1, Math.floor(toShare / BYTES_FOR_A_HELPER), MAX_HELPERS);
  const count = useful > 0 ? Math.min(useful, affordableThreads(threads) - 1) : 0;
  return Array.from({ length: count }).flatMap((_, index) => {
    const { port1, port2 } = new MessageChannel();
    const job: LayerJob = { settings, layers, takers, helper: index + 1, state: sharedCells(2), port: port2 };
    // Its spool's file has to outlive it.
    const worker = startWorker({ workerData: job, transferList: [port2], trackUnmanagedFds: false });
    worker?.on('error', () => undefined).unref();
    return worker ? { ...job, port: port1, worker } : [];
  });
}

function answerOf({ helper, state, port }: Helper, takers: Int32Array): Answer | undefined {
  if (!takers.includes(helper)) return undefined;
  for (let reads = -1; reads !== Atomics.load(state, READS);) {
    reads = Atomics.load(state, READS);
    if (Atomics.wait(state, IS_DONE, 0, PATIENCE_MS) !== 'timed-out') break;
  }
  return receiveMessageOnPort(port)?.message as Answer | undefined;
}

/** A listing for each layer that could be opened. */
export function listAll(
  readers: readonly (Reader | undefined)[],
  unpacker: Unpacker,
  context: Context,
): (Listing | undefined)[] {
  const layers = context.threads > 1 ? sharedLayers(readers) : [];
  const takers = sharedCells(readers.length);
  const helpers = startHelpers(layers, takers, context);
  const listings = new Map<number, Listing>();
  const list = (index: number, done?: Parameters<Unpacker['listLayer']>[1]): Listing | undefined => {
    const reader = readers[index];
    if (reader && !listings.has(index)) listings.set(index, unpacker.listLayer(reader, done));
    return listings.get(index);
  };
  let unpacked = 0;
  try {
    for (const { index } of helpers.length > 0 ? layers : [])
      if (take(takers, index, SCANNING_THREAD)) list(index);
    for (const answer of helpers.flatMap((helper) => answerOf(helper, takers) ?? [])) {
      const spool = new Spool(answer.spool);
      unpacker.hold(spool);
      unpacked += answer.unpacked;
      for (const [index, contents] of answer.contents) list(index, { contents, spool });
    }
  } finally {
    for (const { worker, port } of helpers) {
      port.close();
      void worker.terminate();
    }
  }
  context.allowance.charge(unpacked);
  return readers.map((_, index) => list(index));
}
