import { basename, dirname } from 'node:path';
import type { Analysis } from '../../analysis/analyze.js';
import type { ModuleOptions } from '../../analysis/find-modules.js';
import type { Binary } from '../../analysis/open.js';
import type { FileReport } from '../../analysis/report.js';
import { undetermined, UnprovenError } from '../../analysis/unproven.js';
import { editedSource } from '../../io/edits.js';
import { IncorekitError } from '../../io/errors.js';
import { memorySource } from '../../io/source.js';
import type { SideFile } from '../../schemes/module.js';
import { inFolder, readSideFile, shown } from '../../schemes/side-files/lookup.js';
import { isSideFileName } from '../../schemes/side-files/names.js';
import { placeOnHost } from '../../tree/folder.js';
import { toBytePath } from '../../tree/names.js';
import { resolvePath } from '../../tree/resolve.js';
import type { Place, Tree } from '../../tree/tree.js';
import { withFiles } from './overlay.js';

/** A side file that `embed` will write. */
export interface SideFileChange extends SideFile {
  readonly before: Buffer;
  readonly content: Uint8Array;
}

export interface SideFilePlan {
  readonly changes: readonly SideFileChange[];
  /** The file and the options as they are once all is written. */
  readonly binary: Binary;
  readonly options: ModuleOptions;
}

function folderOfOutput(output: string, root: string | undefined): Place {
  const folder = toBytePath(dirname(output));
  try {
    return placeOnHost(folder, root === undefined ? undefined : toBytePath(root));
  } catch (error) {
    if (!(error instanceof IncorekitError)) throw error;
    if (error.code === 'usage' && root !== undefined) return folderOfOutput(output, undefined);
    throw new IncorekitError(error.code, `the output ${output}: cannot be written: there is no such folder`);
  }
}

/** Where the copy will lie, in a tree that already holds it. */
function placeOfCopy({ source }: Binary, output: string, root: string | undefined): Place {
  const { tree, path: folder, isRooted } = folderOfOutput(output, root);
  const named = inFolder(folder, toBytePath(basename(output)));
  const path = resolvePath(tree, named)?.path ?? named;
  return { tree: withFiles(tree, new Map([[path, editedSource(source, [])]])), path, isRooted };
}

/** A path that does not resolve holds a link that this machine would follow, perhaps out of the root. */
function assertWritable(file: SideFile): void {
  const { tree, path } = file.place;
  const resolved = resolvePath(tree, path);
  if (!resolved)
    throw new IncorekitError('not-found', `${shown(file)}: is a link that leads to no folder of the root`);
  if (resolved.entry && resolved.entry.kind !== 'file') {
    throw new IncorekitError('not-a-file', `${shown(file)}: is not a regular file`);
  }
}

/** A link in a tree that others made must not turn `embed` against some other file. */
function assertNoBystander(file: SideFileChange, { report, scheme }: Analysis): void {
  const isKnown = isSideFileName(file.place.path) || scheme === 'openssl-provider';
  const holdsDigest =
    report.embedded !== null && file.before.toString('latin1').toLowerCase().includes(report.embedded);
  if (isKnown || holdsDigest || file.before.length === 0) return;
  const message = `a link puts ${shown(file)} in the place of a side file, and it holds something else; remove the link`;
  throw new IncorekitError('unsupported', message);
}

function changesFor(analysis: Analysis, report: FileReport, copy: Place | undefined): SideFileChange[] {
  const { module, digest } = analysis;
  if (module.unsealable !== undefined) throw new UnprovenError('undetermined', module.unsealable, report);
  if (!digest || !module.writes) throw undetermined(report, analysis.report);
  return (module.writes(digest, copy).sideFiles ?? []).flatMap(({ place, exists, content }) => {
    const change = { place, exists, content, before: readSideFile({ place, exists }) };
    if (change.before.equals(content)) return [];
    assertWritable(change);
    assertNoBystander(change, analysis);
    return change;
  });
}

/** The same for one file in any tree of this machine. */
function realPathOf({ place: { tree, path }, exists }: SideFile): string[] {
  return exists && tree.hostPath ? [placeOnHost(tree.hostPath(path)).path] : [];
}

function assertNotShared(
  changes: readonly SideFileChange[],
  analyses: readonly Analysis[],
  config?: string,
): void {
  const own = analyses.filter(({ scheme }) => config === undefined || scheme !== 'openssl-provider');
  const inputs = own.flatMap(({ module: { sideFile } }) => (sideFile ? realPathOf(sideFile) : []));
  const shared = changes.find((change) => realPathOf(change).some((path) => inputs.includes(path)));
  if (!shared) return;
  const message = `the copy would share ${shown(shared)} with the input, and change it; write it to another folder`;
  throw new IncorekitError('usage', message);
}

function afterWriting(tree: Tree, changes: readonly SideFileChange[]): Tree {
  const own = changes.filter(({ place }) => place.tree === tree);
  return withFiles(tree, new Map(own.map(({ place, content }) => [place.path, memorySource(content)])));
}

/**
 * The side files of `binary`, which already has its own edits. A copy gets side files beside it, and those of
 * the input stay as they are.
 */
export function planSideFiles(
  binary: Binary,
  all: readonly Analysis[],
  report: FileReport,
  options: ModuleOptions & { readonly output?: string | undefined },
): SideFilePlan {
  const { output, root, config } = options;
  const analyses = all.filter(({ module }) => module.sideFile);
  const copy = output === undefined ? undefined : placeOfCopy(binary, output, root);
  const changes = analyses.flatMap((analysis) => changesFor(analysis, report, copy));
  if (copy) assertNotShared(changes, analyses, config);

  const place = copy ?? binary.place();
  const later = place && { ...place, tree: afterWriting(place.tree, changes) };
  const named = analyses.find(({ scheme }) => config !== undefined && scheme === 'openssl-provider')?.module
    .sideFile;
  const configFile = named && {
    place: { ...named.place, tree: afterWriting(named.place.tree, changes) },
    exists: true,
  };
  return { changes, binary: { ...binary, place: () => later }, options: { ...options, configFile } };
}
