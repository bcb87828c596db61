import { dirname } from 'node:path';
import { lazy } from '../../image/lazy.js';
import type { ByteSource } from '../../io/source.js';
import { openFile, parseBinary } from '../../analysis/open.js';
import { placeOnHost } from '../../tree/folder.js';
import { examineBinary } from './binary.js';
import { claimOf, withClashes, type Claim } from './clash.js';
import { displayPath, systemPath, toBytePath, type BytePath } from '../../tree/names.js';
import { emptyOutcome, failureReport, type Outcome, type Settings } from './outcome.js';
import { isBinary, sniffFile, type Kind } from './sniff.js';
import { listFolder, type FileTask, type Task } from './walk.js';

/** After this long a thread hands back the rest of its batch, so that slow files get shared out. */
const TIME_SLICE_MS = 50;

export interface BatchOutcome extends Outcome {
  /** How many of the tasks, from the first, were done. At least one. */
  readonly done: number;
}

function readClaim(path: BytePath): Claim | undefined {
  if (sniffFile(path) !== 'pe') return undefined;
  const source = openFile(systemPath(path));
  try {
    return claimOf(parseBinary(displayPath(path), source, {}), []);
  } finally {
    source.close();
  }
}

/** A neighbour that cannot be read is reported when it is scanned itself. */
function orNothing<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

/** The work of one thread. */
export class Scanner {
  private lastFolder: { path: BytePath; claims: Claim[] } | undefined;

  constructor(private readonly settings: Settings) {}

  async scanBatch(tasks: readonly Task[]): Promise<BatchOutcome> {
    const outcome = emptyOutcome();
    const deadline = performance.now() + TIME_SLICE_MS;
    let done = 0;
    for (const task of tasks) {
      if (!('file' in task)) outcome.reports.push(task);
      else {
        outcome.counts.files++;
        try {
          const kind = sniffFile(task.file);
          if (kind !== 'other') await this.scanFile(task, kind, outcome);
        } catch (error) {
          outcome.reports.push(failureReport(displayPath(task.file), error));
        }
      }
      done++;
      if (performance.now() > deadline) break;
    }
    return { ...outcome, done };
  }

  private async scanFile(task: FileTask, kind: Kind, outcome: Outcome): Promise<void> {
    const path = task.file;
    if (kind === 'other-archive' || (!isBinary(kind) && this.settings.maxDepth === 0)) {
      outcome.counts.unopened++;
      return;
    }
    const source = openFile(systemPath(path), this.settings);
    try {
      if (isBinary(kind)) return this.scanBinary(task, source, outcome);
      const { scanArchive } = await import('./archive.js');
      await scanArchive(displayPath(path), source, kind, this.settings, outcome);
    } finally {
      source.close();
    }
  }

  private scanBinary({ file: path, under }: FileTask, source: ByteSource, outcome: Outcome): void {
    const { root } = this.settings;
    const place = lazy(() => placeOnHost(path, root === undefined ? under : toBytePath(root)));
    const examined = examineBinary(displayPath(path), source, this.settings, place);
    if (!examined) return;
    outcome.counts.binaries++;
    const { report, claim } = examined;
    if (report.modules.length === 0) return;
    outcome.reports.push(
      claim?.whenTaken ? withClashes(report, claim, this.claimsIn(dirname(path))) : report,
    );
  }

  /** From the folder itself, so that the result does not depend on how a list of files was split up. */
  private claimsIn(folder: BytePath): Claim[] {
    if (this.lastFolder?.path !== folder) {
      const files = orNothing(() => listFolder(folder).files) ?? [];
      const claims = files.flatMap((file) => orNothing(() => readClaim(file)) ?? []);
      this.lastFolder = { path: folder, claims };
    }
    return this.lastFolder.claims;
  }
}
