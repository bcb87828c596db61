/** What our tool has to say about a corpus file. Each function returns what is wrong with a report. */
import { hex } from '../../src/io/errors.js';
import type { FileReport, ModuleReport } from '../../src/analysis/report.js';
import type { CorpusEntry, CorpusModule } from '../manifest.js';

const STATUS_BY_STATE = { unpatched: 'unpatched', embedded: 'valid', stale: 'mismatch' } as const;

/** Without symbols, an aware module may leave nothing that proves its edges, unless it has text markers. */
export function mayLackProof({ symbols, kind, target }: CorpusEntry): boolean {
  return symbols === 'none' && kind === 'aware' && !target.endsWith('-msvc');
}

/** Whether some digest in the slot makes the program pass. */
export function canPass({ outcome }: CorpusEntry): boolean {
  return ['passes', 'escapes', 'fails-when-moved'].includes(outcome);
}

export function describeStatus({ status, error, modules }: FileReport): string {
  const cause = error?.message ?? modules.find(({ reason }) => reason !== null)?.reason;
  return cause ? `${status} (${cause})` : status;
}

/** The tool may leave a fact out, but one that it states has to be the run's. */
function* wrongFacts(expected: CorpusModule, actual: ModuleReport): Generator<string> {
  if (actual.arch !== expected.arch) yield `arch ${actual.arch}, not ${expected.arch}`;
  if (actual.computed !== null && expected.digest !== null && actual.computed !== expected.digest) {
    yield `WRONG DIGEST ${actual.computed}; the run printed ${expected.digest}`;
  }
  if (actual.slot && actual.slot.offset !== expected.slotOffset) {
    yield `WRONG SLOT at offset ${actual.slot.offset}, not ${expected.slotOffset}`;
  }
  for (const { name, start, end } of expected.ranges) {
    // A range with a hole is reported in two parts.
    const parts = actual.ranges.filter((each) => each.name === name);
    const [first, last] = [parts[0], parts.at(-1)];
    if (!first || !last) continue;
    const actualEnd = hex(BigInt(last.address) + BigInt(last.length));
    if (first.address !== start || actualEnd !== end) {
      yield `WRONG RANGE ${name}: ${first.address}..${actualEnd}, not ${start}..${end}`;
    }
  }
}

function* wrongFindings(entry: CorpusEntry, report: FileReport): Generator<string> {
  const findings = report.modules.flatMap((module) => module.findings);
  if (entry.finding !== null) {
    if (!findings.some(({ code }) => code === entry.finding))
      yield `no ${entry.finding}; ${describeStatus(report)}`;
  } else if (entry.outcome === 'passes') {
    for (const { severity, code, message } of findings) {
      if (severity !== 'info') yield `false alarm ${code}: ${message}`;
    }
  }
  if (entry.outcome === 'passes' || entry.outcome === 'escapes') {
    const error = findings.find(({ severity }) => severity === 'error');
    if (error && entry.finding !== null) yield `${error.code} is an error, but the program passes`;
  }
}

export function* judgeOriginal(entry: CorpusEntry, report: FileReport): Generator<string> {
  for (const [index, expected] of entry.modules.entries()) {
    const actual = report.modules[index];
    if (actual) yield* wrongFacts(expected, actual);
  }
  if (report.status === 'undetermined' && mayLackProof(entry)) return;
  yield* wrongFindings(entry, report);
  if (!canPass(entry)) return;
  const status = STATUS_BY_STATE[entry.state];
  if (report.status !== status) yield `${describeStatus(report)}, not ${status}`;
  else if (report.modules.length !== entry.modules.length) yield `${report.modules.length} modules`;
}

/** For a file that passed until one hashed bit was changed. */
export function* judgeDamaged(entry: CorpusEntry, report: FileReport): Generator<string> {
  if (report.status === 'mismatch' || (report.status === 'undetermined' && mayLackProof(entry))) return;
  yield `with a bit changed: ${describeStatus(report)}, not mismatch`;
}
