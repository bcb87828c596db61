import { createHash } from 'node:crypto';
import {
  accessSync,
  closeSync,
  constants,
  fchmodSync,
  fchownSync,
  fstatSync,
  ftruncateSync,
  lstatSync,
  openSync,
  readdirSync,
  readlinkSync,
  realpathSync,
  renameSync,
  statSync,
  unlinkSync,
  type BigIntStats,
} from 'node:fs';
import { basename, dirname, isAbsolute, join, sep } from 'node:path';
import { IncorekitError } from './errors.js';
import { notAFile } from './file-source.js';
import { assertReadsBack, flush, PERMISSION_BITS, writeAt } from './patch-file.js';
import { Reader } from './reader.js';
import { CHUNK_SIZE } from './scratch.js';
import type { ByteSource } from './source.js';
import { systemErrorCode, writeError } from './system-errors.js';

const SET_ID_BITS = 0o6000;

export interface Replacement {
  readonly content: ByteSource;
  /** The file whose mode and owner the new one takes. */
  readonly like?: BigIntStats | undefined;
  /** Without `like`: the mode before the umask. By default executable, as a linker makes it. */
  readonly mode?: number;
  /** Fail with `permission-denied`, rather than make a file with another owner. */
  readonly needsOwner?: boolean;
  /** The last chance to throw before the new file takes the name. */
  readonly beforeRename?: () => void;
}

/** For tidying up, whose failure must not hide the outcome. */
function attempt(step: () => void): boolean {
  try {
    step();
    return true;
  } catch {
    return false;
  }
}

/** The name that a write to `path` reaches: a rename onto a symbolic link would replace the link. */
function finalName(path: string): string {
  const existing = statSync(path, { bigint: true, throwIfNoEntry: false });
  if (existing) {
    if (!existing.isFile()) throw notAFile(existing);
    accessSync(path, constants.W_OK);
    return realpathSync.native(path);
  }
  if (path.endsWith('/') || path.endsWith(sep) || !statSync(dirname(path), { throwIfNoEntry: false })) {
    throw new IncorekitError('not-found', 'cannot be written: there is no such folder');
  }
  const folder = realpathSync.native(dirname(path));
  if (!lstatSync(path, { throwIfNoEntry: false })) return join(folder, basename(path));
  const target = readlinkSync(path);
  return finalName(isAbsolute(target) ? target : `${folder}${sep}${target}`);
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return systemErrorCode(error) !== 'ESRCH';
  }
}

/** A temporary name beside `target`, after removing what killed runs left of theirs. */
function temporaryName(target: string): string {
  const folder = dirname(target);
  // A hash, because the name itself may already be as long as a name can be.
  const prefix = `.incorekit-${createHash('sha256').update(basename(target)).digest('hex').slice(0, 12)}-`;
  attempt(() => {
    for (const name of readdirSync(folder)) {
      const pid = name.startsWith(prefix) && /^(\d+)-\w+\.tmp$/.exec(name.slice(prefix.length))?.[1];
      if (pid && !isRunning(Number(pid))) unlinkSync(join(folder, name));
    }
  });
  return join(folder, `${prefix}${process.pid}-${Math.random().toString(36).slice(2)}.tmp`);
}

function create(temporary: string, mode: number): number {
  try {
    return openSync(temporary, 'wx+', mode);
  } catch (error) {
    if (!['EACCES', 'EPERM'].includes(systemErrorCode(error) ?? '')) throw error;
    const message = 'cannot be written: there is no permission to create a file in its folder';
    throw new IncorekitError('permission-denied', message, { cause: error });
  }
}

function forEachChunk(content: ByteSource, use: (chunk: Buffer, offset: number) => void): void {
  let offset = 0;
  for (const chunk of new Reader(content).chunks(0, content.size, 'the file')) {
    use(chunk, offset);
    offset += chunk.length;
  }
}

function copyOwnerAndMode(descriptor: number, like: BigIntStats, needsOwner = false): void {
  const own = fstatSync(descriptor, { bigint: true });
  const hasOwner =
    (own.uid === like.uid && own.gid === like.gid) ||
    attempt(() => fchownSync(descriptor, Number(like.uid), Number(like.gid)));
  if (!hasOwner && needsOwner) {
    throw new IncorekitError('permission-denied', 'a new file cannot be given its owner');
  }
  // Set-ID bits under another owner would hand out that owner's rights.
  fchmodSync(descriptor, Number(like.mode) & PERMISSION_BITS & ~(hasOwner ? 0 : SET_ID_BITS));
}

function fill(descriptor: number, { content, like, needsOwner }: Replacement): void {
  const zeros = Buffer.alloc(CHUNK_SIZE);
  // Skipping zeros keeps a sparse file sparse.
  forEachChunk(content, (chunk, offset) => chunk.equals(zeros) || writeAt(descriptor, chunk, offset));
  ftruncateSync(descriptor, content.size);
  if (like) copyOwnerAndMode(descriptor, like, needsOwner);
  flush(descriptor);
  forEachChunk(content, (chunk, offset) => assertReadsBack(descriptor, chunk, offset));
}

function withDescriptor(descriptor: number, use: (descriptor: number) => void): void {
  try {
    use(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

/** Writes a temporary file, flushes it, reads it back and renames it: `path` is old or new, never between. */
export function replaceFile(path: string, replacement: Replacement): void {
  try {
    const target = finalName(path);
    const temporary = temporaryName(target);
    const descriptor = create(temporary, replacement.like ? 0o600 : (replacement.mode ?? 0o777));
    try {
      withDescriptor(descriptor, () => fill(descriptor, replacement));
      replacement.content.assertUnchanged();
      replacement.beforeRename?.();
      renameSync(temporary, target);
    } catch (error) {
      attempt(() => unlinkSync(temporary));
      throw error;
    }
    // Windows cannot open a folder, and the rename has happened in any case.
    attempt(() => withDescriptor(openSync(dirname(target), 'r'), flush));
  } catch (error) {
    replacement.content.assertUnchanged();
    throw writeError(error);
  }
}
