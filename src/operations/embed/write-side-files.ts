import { closeSync, ftruncateSync, statSync, unlinkSync } from 'node:fs';
import { IncorekitError } from '../../io/errors.js';
import { openRegularFile } from '../../io/file-source.js';
import { assertReadsBack, flush, withWritable, writeAt } from '../../io/patch-file.js';
import { replaceFile } from '../../io/replace-file.js';
import { memorySource } from '../../io/source.js';
import { writeError } from '../../io/system-errors.js';
import { readSideFile, shown } from '../../schemes/side-files/lookup.js';
import { toBytePath } from '../../tree/names.js';
import type { SideFileChange } from './side-files.js';

const NEW_FILE_MODE = 0o666;

function pathOf({ place: { tree, path } }: SideFileChange): string {
  const host = tree.hostPath?.(path);
  if (host === undefined) throw new IncorekitError('read-only', 'lies in an archive; unpack that first');
  const text = Buffer.from(host, 'latin1').toString();
  if (toBytePath(text) === host) return text;
  throw new IncorekitError('unsupported', 'cannot be written, since its path is not valid UTF-8');
}

/** One write of a few hundred bytes, for a file that a new inode would cost its hard links or its owner. */
function overwrite(path: string, content: Uint8Array): void {
  const file = openRegularFile(path);
  try {
    withWritable(path, file, (descriptor) => {
      writeAt(descriptor, content, 0);
      ftruncateSync(descriptor, content.length);
      flush(descriptor);
      assertReadsBack(descriptor, content, 0);
    });
  } finally {
    closeSync(file.descriptor);
  }
}

function put(path: string, content: Uint8Array): void {
  const like = statSync(path, { bigint: true, throwIfNoEntry: false });
  if (like && like.nlink > 1n) return overwrite(path, content);
  try {
    replaceFile(path, { content: memorySource(content), like, mode: NEW_FILE_MODE, needsOwner: true });
  } catch (error) {
    if (!like || !(error instanceof IncorekitError) || error.code !== 'permission-denied') throw error;
    overwrite(path, content);
  }
}

function write(change: SideFileChange): void {
  const now = readSideFile(change);
  // Another of the side files may be a hard link to this one.
  if (now.equals(change.content)) return;
  if (!now.equals(change.before)) {
    throw new IncorekitError('file-changed', 'changed while it was being read; try again when it is at rest');
  }
  put(pathOf(change), change.content);
}

function undo(written: readonly SideFileChange[]): boolean {
  try {
    for (const change of written.toReversed()) {
      if (change.exists) put(pathOf(change), change.before);
      else unlinkSync(pathOf(change));
    }
    return true;
  } catch {
    return false;
  }
}

/** Writes all of them, or puts back those that it wrote. */
export function writeSideFiles(changes: readonly SideFileChange[]): void {
  for (const [index, change] of changes.entries()) {
    try {
      write(change);
    } catch (error) {
      const { code, message } = writeError(error);
      const outcome = undo(changes.slice(0, index)) ? '' : '; other side files were written, so embed again';
      throw new IncorekitError(code, `${shown(change)}: ${message}${outcome}`, { cause: error });
    }
  }
}
