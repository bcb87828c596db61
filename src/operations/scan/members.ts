import { posix } from 'node:path';
import type { FileReport, LayerReport } from '../../analysis/report.js';
import { Reader } from '../../io/reader.js';
import { isPlainObject } from '../../schemes/object-signs.js';
import type { ArchiveTree, TreeFile } from '../../tree/archive-tree.js';
import { readLayout, type Layout } from '../../tree/images/find.js';
import { LAYOUT_MARKERS } from '../../tree/images/names.js';
import { baseName } from '../../tree/names.js';
import type { TreePath } from '../../tree/tree.js';
import { withClashes } from './clash.js';
import { examine, isWorthOpening, type Claimant, type Context } from './examine.js';
import { scanImage } from './image.js';
import { settledAmong } from './interest.js';
import { failureReport, memberFailureReport } from './outcome.js';

export interface MemberView {
  readonly path: string;
  readonly layer?: LayerReport;
}

function scanMember(tree: ArchiveTree, file: TreeFile, path: string, context: Context): Claimant | undefined {
  const { content, listing, member } = file;
  const { kind = 'other', problem, span } = content;
  if ((!problem && !isWorthOpening(kind, file.path)) || context.isExcluded(path)) return undefined;
  try {
    if (member !== content) context.allowance.charge(span?.size ?? 0);
    if (problem) listing.open(content);
    if (kind === 'elf' && file.path.endsWith('.o') && isPlainObject(new Reader(listing.open(content)))) {
      return void context.outcome.counts.binaries++;
    }
    const place = { tree, path: file.path, isRooted: true };
    return examine(
      { path, name: file.path, kind, place: () => place, open: () => listing.open(content) },
      context,
    );
  } catch (error) {
    if (context.allowance.isSpent && !problem) throw error;
    context.outcome.reports.push(problem ? memberFailureReport(path, error) : failureReport(path, error));
    return undefined;
  }
}

function fetchDismissed(files: readonly TreeFile[]): void {
  const dismissed = files.filter(({ content }) => content.note !== undefined);
  for (const listing of new Set(dismissed.map((file) => file.listing))) {
    listing.fetch(dismissed.filter((file) => file.listing === listing).map(({ content }) => content));
  }
}

function addClashes(reports: FileReport[], neighbours: readonly Claimant[]): void {
  const claims = neighbours.map(({ claim }) => claim);
  for (const { claim, reportIndex = -1 } of neighbours) {
    const report = reports[reportIndex];
    if (report) reports[reportIndex] = withClashes(report, claim, claims);
  }
}

/** A report from an image that is itself in a layer keeps its own. */
export function tagReports(reports: FileReport[], first: number, layer: LayerReport): void {
  for (const [index, report] of reports.slice(first).entries()) {
    reports[first + index] = {
      ...report,
      layer: { ...(report.layer ?? layer), ...(layer.hidden && { hidden: true }) },
    };
  }
}

function findLayouts(tree: ArchiveTree, files: readonly TreeFile[]): Map<TreePath, Layout> {
  const markers = files.filter(({ path }) => LAYOUT_MARKERS.includes(baseName(path)));
  const layouts = new Map<TreePath, Layout>();
  for (const folder of new Set(markers.map(({ path }) => posix.dirname(path)))) {
    const layout = readLayout(tree, folder);
    if (layout) layouts.set(folder, layout);
  }
  return layouts;
}

function isPartOfImage(path: TreePath, layouts: ReadonlyMap<TreePath, Layout>, allLayers = false): boolean {
  for (let folder = path; layouts.size > 0 && folder !== '/';) {
    const role = layouts.get((folder = posix.dirname(folder)))?.roleOf(path);
    if (role) return role === 'layer' || !allLayers;
  }
  return false;
}

/** Scans `files`, which lie in `tree`, and the container images that they make up. */
export function scanMembers(
  tree: ArchiveTree,
  files: readonly TreeFile[],
  context: Context,
  viewOf = (file: TreeFile): MemberView => ({ path: tree.displayFile(file) }),
): void {
  const { reports, counts } = context.outcome;
  const layouts = findLayouts(tree, files);
  const claimants: Claimant[] = [];
  const settled = settledAmong(files, tree);
  fetchDismissed(files.filter((file) => !settled.has(file)));
  try {
    for (const file of files) {
      if (isPartOfImage(file.path, layouts, context.settings.allLayers)) continue;
      const { path, layer } = viewOf(file);
      if (settled.has(file)) {
        if (!context.isExcluded(path)) counts.binaries++;
        continue;
      }
      const first = reports.length;
      const claimant = scanMember(tree, file, path, context);
      if (layer) tagReports(reports, first, layer);
      if (claimant) claimants.push(claimant);
    }
  } finally {
    addClashes(reports, claimants);
  }
  for (const [folder, { images, problems }] of layouts) {
    const label = tree.display(folder);
    if (folder !== '/' && context.isExcluded(label)) continue;
    for (const { path, error } of problems) reports.push(failureReport(tree.display(path), error));
    for (const image of images) scanImage(tree, label, image, context);
  }
}
