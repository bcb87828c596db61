import { basename, sep } from 'node:path';
import { lazy } from '../../image/lazy.js';
import { openFile, openSource } from '../../analysis/open.js';
import { FolderTree, placeOnHost } from '../../tree/folder.js';
import { displayPath, systemPath, toBytePath, type BytePath } from '../../tree/names.js';
import type { MemberSource } from '../../tree/member-path.js';
import type { Place } from '../../tree/tree.js';
import { ClaimsOnDisk } from './claims.js';
import { withClashes } from './clash.js';
import { contextFor, examine, examineNamed, isWorthOpening, type Context } from './examine.js';
import { exclusionOf, type Exclusion } from './exclusion.js';
import * as images from './image.js'; // deferred
import { emptyOutcome, failureReport, type Outcome, type Settings } from './outcome.js';
import { sniffFile } from './sniff-file.js';
import * as standardInput from './standard-input.js'; // deferred
import { rootLengthOf, type FileTask, type Task } from './walk.js';

/** After this long a thread hands back the rest of its batch, so that slow files get shared out. */
const TIME_SLICE_MS = 50;

export interface BatchOutcome extends Outcome {
  /** How many of the tasks, from the first, were done. At least one. */
  readonly done: number;
}

/** Whether a report is about a file itself, or about all that it decompresses to, such as `fs.img.gz!fs.img`. */
function isAllOf(file: string, reported: string): boolean {
  const [start, ...members] = reported.slice(file.length).split('!');
  return (
    reported.startsWith(file) && start === '' && members.every((name) => basename(file).startsWith(name))
  );
}

/** The work of one thread. */
export class Scanner {
  private readonly claims: ClaimsOnDisk;
  /** Schemes remember what they have looked up in a tree, so each root keeps its own. */
  private readonly trees = new Map<BytePath, FolderTree>();
  private readonly exclusion: Exclusion | undefined;

  constructor(
    private readonly settings: Settings,
    /** How many it may use for one image, counting its own. */
    private readonly threads = 1,
  ) {
    this.claims = new ClaimsOnDisk(settings);
    this.exclusion = exclusionOf(settings.exclude);
  }

  scanBatch(tasks: readonly Task[]): BatchOutcome {
    const outcome = emptyOutcome();
    const deadline = performance.now() + TIME_SLICE_MS;
    let done = 0;
    for (const task of tasks) {
      if ('file' in task) this.scanTask(task, outcome);
      else outcome.reports.push(task);
      done++;
      if (performance.now() > deadline) break;
    }
    return { ...outcome, done };
  }

  private scanTask(task: FileTask, outcome: Outcome): void {
    const { file, under, image, isStandardInput, mayBeMember } = task;
    const { reports, counts } = outcome;
    const first = reports.length;
    const context = (): Context => ({
      ...contextFor(this.settings, outcome),
      threads: this.threads,
      isExcluded: (path) => this.exclusion?.has(path, rootLengthOf(task)) ?? false,
    });
    try {
      if (!image) counts.files++;
      if (image) images.scanImage(new FolderTree(file), displayPath(file), image, context());
      else if (isStandardInput) standardInput.scanStandardInput(context());
      else if (mayBeMember) this.scanMember(task, context());
      else this.scanFile(task, context);
    } catch (error) {
      reports.push(failureReport(displayPath(file), error));
    }
    if (under !== undefined) return;
    for (const [index, report] of reports.slice(first).entries()) {
      if (report.unexamined && isAllOf(displayPath(file), report.path ?? '')) {
        reports[first + index] = { ...report, unexamined: { ...report.unexamined, named: true } };
      }
    }
  }

  private scanMember({ file }: FileTask, context: Context): void {
    const path = displayPath(file);
    const source = openSource(path, { ...this.settings, root: undefined }, 'read');
    const { place } = source as Partial<MemberSource>;
    try {
      examineNamed({ path, name: file, place: () => place }, source, context);
    } finally {
      source.close();
    }
  }

  private scanFile(task: FileTask, contextOf: () => Context): void {
    const { file, under } = task;
    const own = sniffFile(file);
    // A file that is named is worth a look at its end, whatever it starts with.
    const kind = own === 'other' && under === undefined ? 'stub' : own;
    if (!isWorthOpening(kind, file)) return;
    const context = contextOf();
    const open = (): ReturnType<typeof openFile> => openFile(systemPath(file), this.settings);
    const place = lazy(() => this.placeOf(task));
    const { claim, reportIndex = -1 } =
      examine({ path: displayPath(file), name: file, kind, place, open }, context) ?? {};
    const { reports } = context.outcome;
    const report = reports[reportIndex];
    if (report && claim?.whenTaken)
      reports[reportIndex] = withClashes(report, claim, this.claims.around(task));
  }

  private treeAt(root: BytePath): FolderTree {
    const tree = this.trees.get(root) ?? new FolderTree(root);
    this.trees.set(root, tree);
    return tree;
  }

  private placeOf({ file, under }: FileTask): Place {
    const { root } = this.settings;
    if (root === undefined && under !== undefined) {
      // The walk follows no link.
      const path = `/${file.slice(under.length).replaceAll(sep, '/').replace(/^\//, '')}`;
      return { tree: this.treeAt(under), path, isRooted: true };
    }
    const place = placeOnHost(file, root === undefined ? undefined : toBytePath(root));
    return { ...place, tree: this.treeAt(place.tree.root) };
  }
}
