import { fstatSync } from 'node:fs';
import { FileSource } from '../io/file-source.js';
import type { ByteSource } from '../io/source.js';
import { Spool } from './spool.js';

/** Bytes of an open file. The threads of a process share its descriptors, so any of them can read these. */
export interface Extent {
  readonly descriptor: number;
  readonly start: number;
  readonly size: number;
}

/** A part of a source, which stays open when this is closed. */
class Slice implements ByteSource {
  constructor(
    readonly whole: ByteSource,
    readonly start: number,
    readonly size: number,
  ) {}

  read(offset: number, length: number, scratch?: Buffer): Buffer {
    return this.whole.read(this.start + offset, length, scratch);
  }

  assertUnchanged(): void {
    this.whole.assertUnchanged();
  }

  close(): void {
    // The whole has its own owner.
  }
}

export function sliceOf(whole: ByteSource, start: number, size: number): ByteSource {
  return new Slice(whole, start, size);
}

/** `undefined` for bytes that are only in this thread's memory. */
export function extentOf(source: ByteSource, start = 0, size = source.size): Extent | undefined {
  if (source instanceof Slice) return extentOf(source.whole, source.start + start, size);
  if (source instanceof FileSource) return { descriptor: source.file.descriptor, start, size };
  const descriptor = source instanceof Spool ? source.flush() : undefined;
  return descriptor === undefined ? undefined : { descriptor, start, size };
}

export function openExtent({ descriptor, start, size }: Extent): ByteSource {
  return sliceOf(new FileSource({ descriptor, stats: fstatSync(descriptor, { bigint: true }) }), start, size);
}
