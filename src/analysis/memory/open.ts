import { parse } from 'node:path';
import type { ByteSource } from '../../io/source.js';
import type { Root } from '../../process/candidates.js';
import { readCoreDump } from '../../process/core.js';
import { withProcess } from '../../process/live.js';
import type { Snapshot } from '../../process/snapshot.js';
import { FolderTree, rootTree } from '../../tree/folder.js';
import { toBytePath } from '../../tree/names.js';
import type { Analysis } from '../analyze.js';
import type { Options } from '../options.js';
import { fileReport, unexaminedReport, type FileReport } from '../report.js';
import { withExamination } from './index.js';

/** A process or a core dump that has been examined. */
export interface MemorySubject {
  readonly report: FileReport;
  /** Of the dump; 0 for a process. */
  readonly size: number;
  readonly analyses: readonly Analysis[];
}

type Use<T> = (subject: MemorySubject) => T;

function namedRoot({ root }: Options): Root | undefined {
  return root === undefined ? undefined : { tree: rootTree(toBytePath(root)), isRooted: true };
}

function withSnapshot<T>(
  path: string | null,
  size: number,
  snapshot: Snapshot,
  options: Options,
  use: Use<T>,
): T {
  return withExamination(snapshot, options, ({ analyses, gaps }) => {
    const modules = analyses.map(({ report }) => report);
    const kind = snapshot.kind === 'process' ? 'binary' : 'core-dump';
    const report =
      modules.length === 0 && gaps !== undefined
        ? unexaminedReport(path, 'elf', { kind, reason: gaps })
        : fileReport(path, 'elf', modules);
    return use({ report, size, analyses });
  });
}

export function withRunningProcess<T>(pid: number, options: Options, use: Use<T>): T {
  return withProcess(pid, namedRoot(options), (snapshot) =>
    withSnapshot(`pid ${pid}`, 0, snapshot, options, use),
  );
}

/** Mapped files are looked for under the root that the user named; or else `around` the dump, then on this machine. */
export function withCoreDump<T>(
  path: string | null,
  source: ByteSource,
  options: Options,
  use: Use<T>,
  around?: Root,
): T {
  const named = namedRoot(options);
  const host: Root = { tree: new FolderTree(parse(process.cwd()).root), isRooted: false };
  const roots = named ? [named] : [...(around ? [around] : []), host];
  return withSnapshot(path, source.size, readCoreDump(source, roots), options, use);
}
