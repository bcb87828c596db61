import { MessageChannel, receiveMessageOnPort, type MessagePort } from 'node:worker_threads';
import { Reader } from '../../io/reader.js';
import type { ByteSource } from '../../io/source.js';
import { extentOf, openExtent, type Extent } from '../../tree/extent.js';
import { Allowance } from '../../tree/limits.js';
import { readContents, type Contents, type Listing } from '../../tree/listing.js';
import { isCompression, sniffReader } from '../../tree/sniff.js';
import { Spool, type SpoolState } from '../../tree/spool.js';
import { layerArchive, unpackingFor, type ListedElsewhere, type Unpacker } from '../../tree/unpack.js';
import type { Context } from './examine.js';
import { scanInterest } from './interest.js';
import type { Settings } from './outcome.js';
import { affordableThreads, startWorker } from './threads.js';

/**
 * Decompresses an image's layers on two threads, of which each takes the largest that is still free. So a helper
 * that cannot start, or that dies, costs only time. A third thread would take a scan past 300 MB of memory.
 */

/** A thread starts in the time that so many compressed bytes take. */
const BYTES_FOR_A_HELPER = 8 * 1024 * 1024;
/** A helper that reads nothing for so long is taken to be dead. */
const PATIENCE_MS = 10_000;

/** The cells of `state`. */
const NEXT_LAYER = 0;
const READS = 1;
const IS_DONE = 2;
const CELL_COUNT = 3;

interface SharedLayer {
  readonly index: number;
  readonly extent: Extent;
}

export interface LayerJob {
  readonly settings: Settings;
  /** The largest first. */
  readonly layers: readonly SharedLayer[];
  readonly state: Int32Array;
  readonly port: MessagePort;
}

interface Answer {
  readonly contents: Map<number, Contents>;
  readonly spool: SpoolState;
  readonly unpacked: number;
}

type Readers = readonly (Reader | undefined)[];

function* takeLayers(layers: readonly SharedLayer[], state: Int32Array): Generator<SharedLayer> {
  const next = (): SharedLayer | undefined => layers[Atomics.add(state, NEXT_LAYER, 1)];
  for (let layer = next(); layer; layer = next()) yield layer;
}

function countingReads(source: ByteSource, state: Int32Array): ByteSource {
  return {
    size: source.size,
    read(offset, length, scratch) {
      Atomics.add(state, READS, 1);
      return source.read(offset, length, scratch);
    },
    assertUnchanged: () => source.assertUnchanged(),
    close: () => source.close(),
  };
}

/** What the helper runs. */
export function runLayerJob({ settings, layers, state, port }: LayerJob): void {
  const allowance = new Allowance(settings);
  const unpacking = unpackingFor(allowance, scanInterest(settings));
  try {
    const contents = new Map<number, Contents>();
    for (const { index, extent } of takeLayers(layers, state)) {
      const reader = new Reader(countingReads(openExtent(extent), state));
      contents.set(index, readContents(layerArchive(reader, allowance), unpacking));
    }
    const answer: Answer = { contents, spool: unpacking.spool.handOver(), unpacked: allowance.spent };
    port.postMessage(answer);
  } catch {
    // The scanning thread lists these layers itself, and meets the same fault.
    unpacking.spool.close();
  } finally {
    Atomics.store(state, IS_DONE, 1);
    Atomics.notify(state, IS_DONE);
  }
}

/** None if they are not worth a thread. A layer that is not compressed is listed without being read. */
function layersToShare(readers: Readers): SharedLayer[] {
  const layers = readers.flatMap((reader, index) => {
    const extent = reader && isCompression(sniffReader(reader, '')) && extentOf(reader.source);
    return extent ? { index, extent } : [];
  });
  layers.sort((a, b) => b.extent.size - a.extent.size);
  return layers.slice(1).reduce((sum, { extent }) => sum + extent.size, 0) < BYTES_FOR_A_HELPER ? [] : layers;
}

function waitForAnswer(state: Int32Array, port: MessagePort): Answer | undefined {
  for (let reads = -1; reads !== Atomics.load(state, READS);) {
    reads = Atomics.load(state, READS);
    if (Atomics.wait(state, IS_DONE, 0, PATIENCE_MS) !== 'timed-out') break;
  }
  return receiveMessageOnPort(port)?.message as Answer | undefined;
}

/** The listings by index. Those of a helper that failed are missing. */
function listWithHelper(
  layers: readonly SharedLayer[],
  readers: Readers,
  unpacker: Unpacker,
  context: Context,
): Map<number, Listing> {
  const listings = new Map<number, Listing>();
  const list = (index: number, done?: ListedElsewhere): void => {
    const reader = readers[index];
    if (reader) listings.set(index, unpacker.listLayer(reader, done));
  };
  const state = new Int32Array(new SharedArrayBuffer(CELL_COUNT * Int32Array.BYTES_PER_ELEMENT));
  const { port1, port2 } = new MessageChannel();
  const job: LayerJob = { settings: context.settings, layers, state, port: port2 };
  // Its spool's file has to outlive it.
  const worker = startWorker({ workerData: job, transferList: [port2], trackUnmanagedFds: false });
  worker?.on('error', () => undefined).unref();
  try {
    for (const { index } of takeLayers(layers, state)) list(index);
    const answer = listings.size < layers.length ? waitForAnswer(state, port1) : undefined;
    if (!answer) return listings;
    const spool = new Spool(answer.spool);
    unpacker.hold(spool);
    context.allowance.charge(answer.unpacked);
    for (const [index, contents] of answer.contents) list(index, { contents, spool });
    return listings;
  } finally {
    port1.close();
    void worker?.terminate();
  }
}

/** A listing for each layer that could be opened. */
export function listAll(readers: Readers, unpacker: Unpacker, context: Context): (Listing | undefined)[] {
  const layers = context.threads > 1 ? layersToShare(readers) : [];
  const hasHelper = layers.length > 0 && affordableThreads(2) > 0;
  const listed = hasHelper ? listWithHelper(layers, readers, unpacker, context) : undefined;
  return readers.map((reader, index) => listed?.get(index) ?? (reader && unpacker.listLayer(reader)));
}
