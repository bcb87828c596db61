import type { Binary } from '../../analysis/open.js';
import { Reader } from '../../io/reader.js';
import type { ByteSource } from '../../io/source.js';
import { isKernelImageName } from '../../schemes/side-files/names.js';
import { sniffAppended } from '../../tree/appended.js';
import { sliceOf } from '../../tree/extent.js';
import { Allowance } from '../../tree/limits.js';
import { baseName, type BytePath } from '../../tree/names.js';
import { isArchive, isBinary, sniffReader, type Kind } from '../../tree/sniff.js';
import { describeUnopened } from '../../tree/unopened.js';
import * as archives from './archive.js'; // deferred
import { examineBinary } from './binary.js';
import type { Claim } from './clash.js';
import { addUnexamined, type Outcome, type Settings } from './outcome.js';

/** A file on disk or in an archive. */
export interface Candidate {
  /** As reports show it. */
  readonly path: string;
  readonly name: BytePath;
  readonly kind: Kind;
  readonly place: Binary['place'];
  open(): ByteSource;
}

/** What one file on disk shares with all that is nested in it. */
export interface Context {
  readonly settings: Settings;
  readonly outcome: Outcome;
  readonly allowance: Allowance;
  /** How many archives hold the file. */
  readonly depth: number;
  /** How many threads may read the layers of an image. */
  readonly threads: number;
  readonly isExcluded: (path: string) => boolean;
}

export function contextFor(settings: Settings, outcome: Outcome): Context {
  return {
    settings,
    outcome,
    allowance: new Allowance(settings),
    depth: 0,
    threads: 1,
    isExcluded: () => false,
  };
}

/** False for nearly every file. */
export function isWorthOpening(kind: Kind, name: BytePath): boolean {
  return kind !== 'other' || isKernelImageName(name);
}

/** The addresses that a PE image claims, with the index of its report if it has one. */
export interface Claimant {
  readonly claim: Claim;
  readonly reportIndex: number | undefined;
}

function examineContents(
  { path, name }: Candidate,
  reader: Reader,
  kind: Kind | undefined,
  context: Context,
): void {
  const { outcome, settings } = context;
  if (typeof kind === 'object')
    addUnexamined(outcome, path, { kind: kind.kind, reason: describeUnopened(kind) });
  else if (kind === undefined || !isArchive(kind)) return;
  else if (settings.maxDepth > 0) archives.scanArchive(path, baseName(name), reader, kind, context);
  else
    addUnexamined(outcome, path, { kind: 'archive', reason: 'is an archive; raise --max-depth to scan it' });
}

/** Adds the reports of a file, and of all that it holds, to the outcome. */
export function examine(file: Candidate, context: Context): Claimant | undefined {
  const { path, name, kind, place } = file;
  const { outcome, settings } = context;
  if (typeof kind === 'object' && !isKernelImageName(name)) {
    return void addUnexamined(outcome, path, { kind: kind.kind, reason: describeUnopened(kind) });
  }
  const source = file.open();
  try {
    // A side file covers a kernel whatever its form is.
    const mayBeModule = isBinary(kind) || (isKernelImageName(name) && source.size > 0);
    const { report, claim } = (mayBeModule && examineBinary(path, source, settings, place)) || {};
    if (report && !report.unexamined) outcome.counts.binaries++;
    const isReported = report && (report.modules.length > 0 || report.unexamined);
    const reportIndex = isReported ? outcome.reports.push(report) - 1 : undefined;

    const reader = new Reader(source);
    if (isBinary(kind) || kind === 'stub')
      examineContents(file, reader, sniffAppended(reader, kind), context);
    else if (!isReported) examineContents(file, reader, kind, context);
    return claim && { claim, reportIndex };
  } finally {
    source.close();
  }
}

/** For a file that the user named and that is already open. It is worth a look at its end, whatever its start. */
export function examineNamed(
  file: Omit<Candidate, 'kind' | 'open'>,
  source: ByteSource,
  context: Context,
): void {
  const kind = sniffReader(new Reader(source), file.name);
  examine(
    { ...file, kind: kind === 'other' ? 'stub' : kind, open: () => sliceOf(source, 0, source.size) },
    context,
  );
}
