import { randomUUID } from 'node:crypto';
import { closeSync, openSync, readSync, unlinkSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { IncorekitError } from '../io/errors.js';
import { asBuffer, type ByteSource } from '../io/source.js';
import { readError, systemErrorCode } from '../io/system-errors.js';
import { NO_BYTES } from './stream.js';

const MAX_IN_MEMORY = 16 * 1024 * 1024;
/** Once there is a file, a chunk of this size is worth a write of its own. */
const LARGE_CHUNK = 32 * 1024;
/** Smaller ones are gathered up to this. */
const WRITE_SIZE = 256 * 1024;

function writing<T>(write: () => T): T {
  try {
    return write();
  } catch (error) {
    const cause = systemErrorCode(error) ?? String(error);
    const message = `cannot be unpacked into a temporary file in ${tmpdir()} (${cause}); set TMPDIR`;
    throw new IncorekitError('write-failed', message, { cause: error });
  }
}

/** The file has no name once it is open, so nothing is left behind however the process ends. */
function openNameless(): number {
  const path = join(tmpdir(), `incorekit-${randomUUID()}`);
  const descriptor = openSync(path, 'wx+', 0o600);
  unlinkSync(path);
  return descriptor;
}

/** All that a spool has, for another thread to take over. */
export interface SpoolState {
  readonly descriptor: number | undefined;
  readonly inFile: number;
  readonly tail: Uint8Array;
}

/** Gives random access to bytes from a stream: in memory while they are few, then in a temporary file. */
export class Spool implements ByteSource {
  private descriptor: number | undefined;
  private inFile: number;
  /** The bytes that follow those in the file. */
  private tail: Buffer;
  private inTail: number;

  constructor(
    { descriptor, inFile, tail }: SpoolState = { descriptor: undefined, inFile: 0, tail: NO_BYTES },
  ) {
    this.descriptor = descriptor;
    this.inFile = inFile;
    this.tail = asBuffer(tail);
    this.inTail = tail.length;
  }

  get size(): number {
    return this.inFile + this.inTail;
  }

  append(chunk: Buffer): void {
    const needed = this.inTail + chunk.length;
    if (this.inFile > 0 ? needed > WRITE_SIZE || chunk.length >= LARGE_CHUNK : needed > MAX_IN_MEMORY) {
      this.writeTail();
      return this.write(chunk);
    }
    if (needed > this.tail.length) {
      const larger = Buffer.allocUnsafeSlow(Math.min(8 * needed, MAX_IN_MEMORY));
      this.tail.copy(larger, 0, 0, this.inTail);
      this.tail = larger;
    }
    this.inTail += chunk.copy(this.tail, this.inTail);
  }

  private writeTail(): void {
    this.write(this.tail.subarray(0, this.inTail));
    this.inTail = 0;
    if (this.tail.length > 8 * WRITE_SIZE) this.tail = NO_BYTES;
  }

  /** If there is a file, puts everything in it and returns its descriptor. */
  flush(): number | undefined {
    if (this.descriptor !== undefined) this.writeTail();
    return this.descriptor;
  }

  /** Whoever makes a spool of this closes it, in place of this one. */
  handOver(): SpoolState {
    const { descriptor, inFile } = this;
    return { descriptor, inFile, tail: new Uint8Array(this.tail.subarray(0, this.inTail)) };
  }

  private write(bytes: Buffer): void {
    writing(() => {
      this.descriptor ??= openNameless();
      for (let done = 0; done < bytes.length;) {
        done += writeSync(this.descriptor, bytes, done, bytes.length - done, this.inFile + done);
      }
    });
    this.inFile += bytes.length;
  }

  read(offset: number, length: number, scratch?: Buffer): Buffer {
    const buffer =
      scratch && scratch.length >= length ? scratch.subarray(0, length) : Buffer.allocUnsafe(length);
    const fromFile = Math.max(0, Math.min(length, this.inFile - offset));
    try {
      for (let done = 0; this.descriptor !== undefined && done < fromFile;) {
        const count = readSync(this.descriptor, buffer, done, fromFile - done, offset + done);
        if (count === 0) throw new IncorekitError('read-failed', 'its temporary file was cut short');
        done += count;
      }
    } catch (error) {
      throw readError(error);
    }
    const end = offset + length - this.inFile;
    if (fromFile < length) this.tail.copy(buffer, fromFile, end - (length - fromFile), end);
    return buffer;
  }

  assertUnchanged(): void {
    // Nobody else can reach the file.
  }

  close(): void {
    if (this.descriptor !== undefined) closeSync(this.descriptor);
    this.descriptor = undefined;
    this.tail = NO_BYTES;
  }
}
