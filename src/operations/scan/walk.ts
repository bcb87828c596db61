import { readdirSync, realpathSync, statSync, type Dirent } from 'node:fs';
import { basename, dirname, sep } from 'node:path';
import { IncorekitError } from '../../io/errors.js';
import { readError } from '../../io/system-errors.js';
import { errorReport, type FileReport } from '../../analysis/report.js';
import { FolderTree } from '../../tree/folder.js';
import type { ContainerImage, Layout } from '../../tree/images/find.js';
import * as layouts from '../../tree/images/find.js'; // deferred
import { LAYOUT_MARKERS } from '../../tree/images/names.js';
import { displayPath, systemPath, toBytePath, type BytePath } from '../../tree/names.js';
import { exclusionOf } from './exclusion.js';
import type { Settings } from './outcome.js';

export const STANDARD_INPUT = '-';

export interface FileTask {
  readonly file: BytePath;
  /** The named folder that the file was found under; `undefined` if the file itself was named. */
  readonly under: BytePath | undefined;
  /** Set if `file` is a folder, and this is one of the container images that it holds. */
  readonly image?: ContainerImage;
  readonly isStandardInput?: true;
  /** No file has this name, so it may be of the form `archive!member`. */
  readonly mayBeMember?: true;
}

/** How much of a task's path, as reports show it, lies before what `exclude` is matched with. */
export function rootLengthOf({ file, under }: FileTask): number {
  return displayPath(under ?? file.slice(0, -basename(file).length)).length;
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

type IsExcluded = (task: FileTask) => boolean;

/** Yields the images that a folder describes. Returns its layout, if it has one. */
function* imagesIn(task: FileTask, files: readonly BytePath[]): Generator<Task, Layout | undefined> {
  if (!files.some((file) => LAYOUT_MARKERS.some((name) => file.endsWith(sep + name)))) return undefined;
  const tree = new FolderTree(task.file);
  const layout = layouts.readLayout(tree, '/');
  for (const { path, error } of layout?.problems ?? []) yield errorReport(tree.display(path), error);
  const file = task.file.replace(/(?<=[^/\\])[/\\]+$/, '');
  for (const image of layout?.images ?? []) yield { ...task, file, image };
  return layout;
}

function* walkFolder(
  root: BytePath,
  { maxDepth, allLayers }: Settings,
  isExcluded: IsExcluded,
): Generator<Task> {
  /** Each with the innermost layout that it lies in. */
  const pending: { folder: BytePath; within?: { layout: Layout; start: number } | undefined }[] = [
    { folder: root },
  ];
  for (let next = pending.pop(); next; next = pending.pop()) {
    const { folder } = next;
    try {
      const { files, folders } = listFolder(folder);
      const layout = maxDepth > 0 ? yield* imagesIn({ file: folder, under: root }, files) : undefined;
      const within = layout ? { layout, start: folder.replace(/[/\\]$/, '').length } : next.within;
      for (const subfolder of folders.reverse()) {
        if (!isExcluded({ file: subfolder, under: root })) pending.push({ folder: subfolder, within });
      }
      for (const file of files) {
        const task = { file, under: root };
        const role = within?.layout.roleOf(file.slice(within.start).replaceAll(sep, '/'));
        if (role !== 'layer' && (role !== 'leftover' || allLayers) && !isExcluded(task)) yield task;
      }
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
export function* walk(roots: Iterable<string | Uint8Array>, settings: Settings): Generator<Task> {
  const exclusion = exclusionOf(settings.exclude);
  const isExcluded: IsExcluded = (task) =>
    exclusion?.has(displayPath(task.file), rootLengthOf(task)) ?? false;
  // `find` lists a folder and then all that is in it, which must not be scanned once for each level.
  const walked = new Set<BytePath>();
  for (const root of roots) {
    if (typeof root !== 'string' && !(root instanceof Uint8Array)) {
      throw new IncorekitError('usage', 'expected paths, as strings or as bytes');
    }
    const path = toBytePath(root);
    if (root === STANDARD_INPUT) {
      yield { file: path, under: undefined, isStandardInput: true };
      continue;
    }
    try {
      const stats = statSync(systemPath(path));
      if (!stats.isFile() && !stats.isDirectory()) {
        if (liesIn(walked, realPath(dirname(path)))) continue;
        throw new IncorekitError('not-a-file', 'is neither a regular file nor a folder');
      }
      if (walked.size > 0 && liesIn(walked, realPath(path))) continue;
      if (stats.isDirectory()) {
        walked.add(realPath(path));
        yield* walkFolder(path, settings, isExcluded);
      } else if (!isExcluded({ file: path, under: undefined })) yield { file: path, under: undefined };
    } catch (error) {
      const mayBeMember = path.includes('!') && readError(error).code === 'not-found';
      yield mayBeMember ? { file: path, under: undefined, mayBeMember } : failure(path, error);
    }
  }
}
