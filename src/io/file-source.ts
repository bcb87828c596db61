import { closeSync, constants, fstatSync, openSync, readSync, type BigIntStats } from 'node:fs';
import { IncorekitError } from './errors.js';
import type { ByteSource } from './source.js';
import { readError, systemErrorCode } from './system-errors.js';

export interface OpenFile {
  readonly descriptor: number;
  readonly stats: BigIntStats;
}

function describeKind(stats: BigIntStats): string {
  if (stats.isDirectory()) return 'a folder';
  if (stats.isFIFO()) return 'a FIFO';
  return stats.isSocket() ? 'a socket' : 'a device';
}

export function notAFile(stats: BigIntStats): IncorekitError {
  return new IncorekitError('not-a-file', `is ${describeKind(stats)}, not a regular file`);
}

export function openRegularFile(path: string | Buffer): OpenFile {
  let descriptor: number;
  try {
    // Without O_NONBLOCK, opening a FIFO waits for a writer.
    descriptor = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  } catch (error) {
    // Node has put U+FFFD for the bytes of an argument that it could not decode.
    if (systemErrorCode(error) !== 'ENOENT' || !path.includes('\ufffd')) throw readError(error);
    const message = 'no such file; if its name is not valid UTF-8, reach it through a symbolic link';
    throw new IncorekitError('not-found', message, { cause: error });
  }
  const stats = fstatSync(descriptor, { bigint: true });
  if (!stats.isFile()) {
    closeSync(descriptor);
    throw notAFile(stats);
  }
  return { descriptor, stats };
}

function changed(): IncorekitError {
  return new IncorekitError('file-changed', 'changed while it was being read; try again when it is at rest');
}

export function isSameFile(a: BigIntStats, b: BigIntStats): boolean {
  return a.dev === b.dev && a.ino === b.ino;
}

/** Throws unless `now` is the file of `before`, with the same content as far as the system tells. */
export function assertSameContent(before: BigIntStats, now: BigIntStats): void {
  if (!isSameFile(before, now) || now.size !== before.size || now.mtimeNs !== before.mtimeNs) throw changed();
}

/** Positioned reads: memory follows the bytes asked for, not the file's size. */
export class FileSource implements ByteSource {
  readonly size: number;

  constructor(readonly file: OpenFile) {
    this.size = Number(file.stats.size);
  }

  read(offset: number, length: number, scratch?: Buffer): Buffer {
    const buffer =
      scratch && scratch.length >= length ? scratch.subarray(0, length) : Buffer.allocUnsafeSlow(length);
    for (let filled = 0; filled < length;) {
      let count: number;
      try {
        count = readSync(this.file.descriptor, buffer, filled, length - filled, offset + filled);
      } catch (error) {
        throw readError(error);
      }
      if (count === 0) throw changed();
      filled += count;
    }
    return buffer;
  }

  assertUnchanged(): void {
    assertSameContent(this.file.stats, fstatSync(this.file.descriptor, { bigint: true }));
  }

  close(): void {
    closeSync(this.file.descriptor);
  }
}
