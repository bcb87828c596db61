import { readdirSync, realpathSync, statSync, type Dirent } from 'node:fs';
import { dirname, sep } from 'node:path';
import { IncorekitError } from '../../io/errors.js';
import { readError } from '../../io/system-errors.js';
import { errorReport, type FileReport } from '../../analysis/report.js';
import { displayPath, systemPath, toBytePath, type BytePath } from '../../tree/names.js';

export interface FileTask {
  readonly file: BytePath;
  /** The named folder that the file was found under; `undefined` if the file itself was named. */
  readonly under: BytePath | undefined;
}

/** A file to look at, or why a path gave none. */
export type Task = FileTask | FileReport;

/** The regular files and the folders in a folder, each in byte order. Links are left out. */
export function listFolder(folder: BytePath): { files: BytePath[]; folders: BytePath[] } {
  const entries = readdirSync(systemPath(folder), { encoding: 'buffer', withFileTypes: true });
  const prefix = folder.endsWith(sep) || folder.endsWith('/') ? folder : folder + sep;
  const pathsOf = (chosen: Dirent<Buffer>[]): BytePath[] =>
    chosen.map(({ name }) => prefix + name.toString('latin1')).sort();
  return {
    files: pathsOf(entries.filter((entry) => entry.isFile())),
    folders: pathsOf(entries.filter((entry) => entry.isDirectory())),
  };
}

function failure(path: BytePath, error: unknown): FileReport {
  return errorReport(displayPath(path), readError(error));
}

function* walkFolder(root: BytePath): Generator<Task> {
  const pending = [root];
  for (let folder = pending.pop(); folder !== undefined; folder = pending.pop()) {
    try {
      const { files, folders } = listFolder(folder);
      for (const subfolder of folders.reverse()) pending.push(subfolder);
      for (const file of files) yield { file, under: root };
    } catch (error) {
      yield failure(folder, error);
    }
  }
}

function realPath(path: BytePath): BytePath {
  return realpathSync.native(systemPath(path), 'latin1');
}

function liesIn(folders: ReadonlySet<BytePath>, path: BytePath): boolean {
  return folders.has(path) || (dirname(path) !== path && liesIn(folders, dirname(path)));
}

/** The files under `roots`, in a fixed order. A link is followed only if it is itself a root. */
export function* walk(roots: Iterable<string | Uint8Array>): Generator<Task> {
  // `find` lists a folder and then all that is in it, which must not be scanned once for each level.
  const walked = new Set<BytePath>();
  for (const root of roots) {
    if (typeof root !== 'string' && !(root instanceof Uint8Array)) {
      throw new IncorekitError('usage', 'expected paths, as strings or as bytes');
    }
    const path = toBytePath(root);
    try {
      const stats = statSync(systemPath(path));
      if (!stats.isFile() && !stats.isDirectory()) {
        if (liesIn(walked, realPath(dirname(path)))) continue;
        throw new IncorekitError('not-a-file', 'is neither a regular file nor a folder');
      }
      if (walked.size > 0 && liesIn(walked, realPath(path))) continue;
      if (stats.isDirectory()) walked.add(realPath(path));
      yield* stats.isDirectory() ? walkFolder(path) : [{ file: path, under: undefined }];
    } catch (error) {
      yield failure(path, error);
    }
  }
}
