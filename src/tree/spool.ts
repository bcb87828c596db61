import { randomUUID } from 'node:crypto';
import { closeSync, openSync, readSync, unlinkSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { IncorekitError } from '../io/errors.js';
import type { ByteSource } from '../io/source.js';
import { readError, systemErrorCode } from '../io/system-errors.js';
import { NO_BYTES } from './stream.js';

const MAX_IN_MEMORY = 16 * 1024 * 1024;
/** Once there is a file, a chunk of this size is worth a write of its own. */
const LARGE_CHUNK = 32 * 1024;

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

/** Gives random access to bytes from a stream: in memory while they are few, then in a temporary file. */
export class Spool implements ByteSource {
  private descriptor: number | undefined;
  private inFile = 0;
  /** The bytes that follow those in the file. */
  private tail = NO_BYTES;
  private inTail = 0;

  get size(): number {
    return this.inFile + this.inTail;
  }

  append(chunk: Buffer): void {
    const needed = this.inTail + chunk.length;
    if (needed > MAX_IN_MEMORY || (this.inFile > 0 && chunk.length >= LARGE_CHUNK)) {
      this.write(this.tail.subarray(0, this.inTail));
      this.inTail = 0;
      return this.write(chunk);
    }
    if (needed > this.tail.length) {
      const larger = Buffer.allocUnsafeSlow(Math.min(8 * needed, MAX_IN_MEMORY));
      this.tail.copy(larger, 0, 0, this.inTail);
      this.tail = larger;
    }
    this.inTail += chunk.copy(this.tail, this.inTail);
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
