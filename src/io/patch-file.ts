import {
  closeSync,
  constants,
  fchmodSync,
  fstatSync,
  fsyncSync,
  openSync,
  readSync,
  writeSync,
} from 'node:fs';
import type { Change } from './edits.js';
import { IncorekitError } from './errors.js';
import { assertSameContent, type OpenFile } from './file-source.js';
import { systemErrorCode, writeError } from './system-errors.js';

export const PERMISSION_BITS = 0o7777;

/** Writes all of `bytes`, in as many calls as the system needs. */
export function writeAt(descriptor: number, bytes: Uint8Array, offset: number): void {
  for (let done = 0; done < bytes.length;) {
    const count = writeSync(descriptor, bytes, done, bytes.length - done, offset + done);
    if (count === 0) throw new IncorekitError('write-failed', 'cannot be written: the system took no bytes');
    done += count;
  }
}

export function flush(descriptor: number): void {
  try {
    fsyncSync(descriptor);
  } catch (error) {
    // Some shared folders and FUSE file systems have no such call.
    if (!['EINVAL', 'ENOTSUP', 'ENOSYS'].includes(systemErrorCode(error) ?? '')) throw error;
  }
}

function readAt(descriptor: number, offset: number, length: number): Buffer {
  const buffer = Buffer.allocUnsafe(length);
  let filled = 0;
  for (let count = -1; count !== 0 && filled < length; filled += count) {
    count = readSync(descriptor, buffer, filled, length - filled, offset + filled);
  }
  return buffer.subarray(0, filled);
}

export function assertReadsBack(descriptor: number, bytes: Uint8Array, offset: number): void {
  if (readAt(descriptor, offset, bytes.length).equals(bytes)) return;
  throw new IncorekitError('write-failed', 'cannot be written: other bytes were read back than were written');
}

/** Runs `write` on the file that was read as `original`, if `path` still names it and it is unchanged. */
export function withWritable<T>(path: string, original: OpenFile, write: (descriptor: number) => T): T {
  try {
    const descriptor = openSync(path, constants.O_RDWR | constants.O_NONBLOCK);
    try {
      assertSameContent(original.stats, fstatSync(descriptor, { bigint: true }));
      return write(descriptor);
    } finally {
      closeSync(descriptor);
    }
  } catch (error) {
    throw writeError(error);
  }
}

/** Writes back only what was changed: the bytes that could not be written would fail again. */
function undo(descriptor: number, changes: readonly Change[]): void {
  for (const { offset, before } of changes.toReversed()) {
    const changedEnd =
      readAt(descriptor, offset, before.length).findLastIndex((byte, at) => byte !== before[at]) + 1;
    writeAt(descriptor, before.subarray(0, changedEnd), offset);
    assertReadsBack(descriptor, before, offset);
  }
}

function afterUndoing(
  descriptor: number,
  changes: readonly Change[],
  failure: IncorekitError,
): IncorekitError {
  let outcome = 'the file is as it was';
  try {
    undo(descriptor, changes);
  } catch {
    outcome = 'the old bytes could not be put back either, so embed again before using the file';
  }
  return new IncorekitError(failure.code, `${failure.message}; ${outcome}`, { cause: failure.cause });
}

/** A write by anyone but root clears the set-ID bits. False if they cannot be set again. */
function restoreMode(descriptor: number, { stats }: OpenFile): boolean {
  const isRight = (): boolean => fstatSync(descriptor).mode === Number(stats.mode);
  try {
    if (!isRight()) fchmodSync(descriptor, Number(stats.mode) & PERMISSION_BITS);
    return isRight();
  } catch {
    return false;
  }
}

/** Writes `changes` in order into the same inode, flushes and reads them back; on a failure, undoes them. */
export function patchFile(
  path: string,
  original: OpenFile,
  changes: readonly Change[],
): { keptMode: boolean } {
  return withWritable(path, original, (descriptor) => {
    let failure: IncorekitError | undefined;
    try {
      for (const { offset, bytes } of changes) writeAt(descriptor, bytes, offset);
      flush(descriptor);
      for (const { offset, bytes } of changes) assertReadsBack(descriptor, bytes, offset);
    } catch (error) {
      failure = afterUndoing(descriptor, changes, writeError(error));
    }
    const keptMode = restoreMode(descriptor, original);
    if (failure) throw failure;
    return { keptMode };
  });
}
