import { statSync } from 'node:fs';
import { planEmbedding, type EmbedWarning, type Plan } from './plan.js';
import type { SideFileChange } from './side-files.js';
import { writeSideFiles } from './write-side-files.js';
import { shown } from '../../schemes/side-files/lookup.js';
import { applyEdits, editedSource, type Change } from '../../io/edits.js';
import { IncorekitError } from '../../io/errors.js';
import { assertSameContent, FileSource, isSameFile } from '../../io/file-source.js';
import { patchFile, withWritable } from '../../io/patch-file.js';
import { replaceFile } from '../../io/replace-file.js';
import { asBuffer, type ByteSource } from '../../io/source.js';
import { hostPathOf, openSource, parseInput, whileUnchanged } from '../../analysis/open.js';
import type { Input, Options } from '../../analysis/options.js';
import type { FileReport } from '../../analysis/report.js';

export interface EmbedOptions extends Options {
  /** Write a patched copy to this path, and leave the input alone. */
  readonly output?: string | undefined;
  /** Plan the edits, and write nothing. */
  readonly dryRun?: boolean | undefined;
  /** Patch a file that is signed with a certificate, which breaks its signature. */
  readonly force?: boolean | undefined;
}

export interface EditReport {
  readonly offset: number;
  readonly length: number;
  readonly purpose: string;
  /** The bytes, in hex. */
  readonly before: string;
  readonly after: string;
}

export interface SideFileReport {
  readonly path: string;
  /** The whole content, in hex. Null for a file that is new. */
  readonly before: string | null;
  readonly after: string;
}

/** `status` and `modules` describe the result; after a dry run, the input as it still is. */
export interface EmbedReport extends FileReport {
  /** Whether anything was written. */
  readonly written: boolean;
  readonly output: string | null;
  /** Empty if the input was already right. */
  readonly edits: readonly EditReport[];
  /** The other files that change. Absent if no module keeps its digest in one. */
  readonly sideFiles?: readonly SideFileReport[];
  readonly warnings: readonly EmbedWarning[];
}

function describeSideFile(change: SideFileChange): SideFileReport {
  const before = change.exists ? change.before.toString('hex') : null;
  return { path: shown(change), before, after: asBuffer(change.content).toString('hex') };
}

function describeChange({ offset, bytes, purpose, before }: Change): EditReport {
  const [old, after] = [asBuffer(before).toString('hex'), asBuffer(bytes).toString('hex')];
  return { offset, length: bytes.length, purpose, before: old, after };
}

/** Gives the file a new inode. Returns why not, if that would cost it its links or its owner. */
function tryReplacing(path: string, source: FileSource, { changes }: Plan): string | undefined {
  const { stats } = source.file;
  if (stats.nlink > 1n) return 'it has other hard links';
  // A rename would pass over the file's own protection.
  withWritable(path, source.file, () => undefined);
  try {
    replaceFile(path, {
      content: editedSource(source, changes),
      like: stats,
      needsOwner: true,
      beforeRename: () => assertSameContent(stats, statSync(path, { bigint: true })),
    });
    return undefined;
  } catch (error) {
    if (!(error instanceof IncorekitError) || error.code !== 'permission-denied') throw error;
    return 'there is no permission to replace it with a file of the same owner';
  }
}

function writeInPlace(path: string, source: FileSource, plan: Plan): EmbedWarning[] {
  const warnings: EmbedWarning[] = [];
  if (plan.needsNewInode) {
    const obstacle = tryReplacing(path, source, plan);
    if (obstacle === undefined) return [];
    const remedy = 'if macOS has run it and kills it now, run a fresh copy';
    warnings.push({
      code: 'patched-in-place',
      message: `this signed file kept its inode, as ${obstacle}; ${remedy}`,
    });
  }
  if (!patchFile(path, source.file, plan.changes).keptMode) {
    const message = "the system cleared the file's set-ID bits, and only its owner can set them again";
    warnings.push({ code: 'mode-changed', message });
  }
  return warnings;
}

function writeCopy(output: string, source: ByteSource, { changes }: Plan): void {
  const like = source instanceof FileSource ? source.file.stats : undefined;
  try {
    replaceFile(output, { content: editedSource(source, changes), like });
  } catch (error) {
    if (!(error instanceof IncorekitError) || error.code === 'file-changed') throw error;
    throw new IncorekitError(error.code, `the output ${output}: ${error.message}`, { cause: error });
  }
}

function isInputItself(output: string, source: ByteSource): boolean {
  try {
    return source instanceof FileSource && isSameFile(source.file.stats, statSync(output, { bigint: true }));
  } catch {
    return false;
  }
}

/** Returns the warnings that writing gave, or `undefined` if there was nothing to write. */
function writeFile(
  plan: Plan,
  input: Input,
  source: ByteSource,
  options: EmbedOptions,
): EmbedWarning[] | undefined {
  if (options.output !== undefined) {
    writeCopy(options.output, source, plan);
    return [];
  }
  if (plan.changes.length === 0) return undefined;
  if (typeof input === 'string' && source instanceof FileSource) {
    return writeInPlace(hostPathOf(input, options).toString(), source, plan);
  }
  if (typeof input !== 'string') applyEdits(input, plan.changes);
  return [];
}

function carryOut(
  plan: Plan,
  input: Input,
  source: ByteSource,
  options: EmbedOptions,
): EmbedWarning[] | undefined {
  const warnings = writeFile(plan, input, source, options);
  if (!plan.sideFiles?.length) return warnings;
  if (warnings === undefined) source.assertUnchanged();
  writeSideFiles(plan.sideFiles);
  return warnings ?? [];
}

/**
 * Writes each module's digest into its slot or its side file, and keeps a checksum or ad-hoc signature right.
 * Patches the file or the array in place, unless `output` is given.
 * @throws UnprovenError if there is no module, or the ranges or slot of one are not certain.
 * @throws IncorekitError if the file cannot be read, parsed or written, or is signed or encrypted.
 */
export function embed(input: Input, options: EmbedOptions = {}): EmbedReport {
  const { output, dryRun } = options;
  if (output !== undefined && (typeof output !== 'string' || output === '')) {
    throw new IncorekitError('usage', 'expected a path as the output');
  }
  const source = openSource(input, options);
  try {
    const own =
      output !== undefined && isInputItself(output, source) ? { ...options, output: undefined } : options;
    const plan = whileUnchanged(source, () => planEmbedding(parseInput(input, source, own), own));
    const writeWarnings = dryRun ? undefined : carryOut(plan, input, source, own);
    return {
      ...(dryRun ? plan.before : plan.after),
      written: writeWarnings !== undefined,
      output: output ?? null,
      edits: plan.changes.map(describeChange),
      ...(plan.sideFiles && { sideFiles: plan.sideFiles.map(describeSideFile) }),
      warnings: [...plan.warnings, ...(writeWarnings ?? [])],
    };
  } finally {
    source.close();
  }
}
