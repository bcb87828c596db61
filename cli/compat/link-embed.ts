import { embed } from '../../src/operations/embed/index.js';
import { IncorekitError } from '../../src/io/errors.js';
import type { FileReport } from '../../src/analysis/report.js';
import { verify } from '../../src/operations/verify.js';
import { printError } from '../output.js';
import { printFindings } from '../reports.js';
import { hasFailingFinding } from '../status.js';
import { ToolFailure, type LinkJob } from './link-job.js';

/** The last step of fipsld and fipslink. */

const OPTIONS = { scheme: 'openssl-fips' } as const;

/** What the program in `FIPS_SIG` answers for a file that it does not understand. */
const DECLINED = 42;

/** Prints warnings and errors, and throws if the self-test cannot pass. */
function assertCanPass(report: FileReport): void {
  printFindings(report, { quiet: true, strict: true });
  if (hasFailingFinding(report)) {
    throw new IncorekitError('cannot-pass', `${report.path}: its self-test cannot pass`);
  }
}

export function embedDigest(target: string): void {
  let report;
  try {
    report = embed(target, OPTIONS);
  } catch (error) {
    if (!(error instanceof IncorekitError)) throw error;
    throw new IncorekitError(error.code, `${target}: ${error.message}`, { cause: error });
  }
  for (const { message, code } of report.warnings) printError(`${target}: warning: ${message} [${code}]`);
  assertCanPass(report);
}

/** Our own view of a file that another tool handled; `undefined` for a format that only that tool knows. */
export function secondOpinion(target: string): FileReport | undefined {
  try {
    return verify(target, OPTIONS);
  } catch (error) {
    if (error instanceof IncorekitError && error.code !== 'not-found') return undefined;
    throw error;
  }
}

/** Throws if `tool` provably left a file that fails its self-test. */
export function checkWorkOf(tool: string, target: string): void {
  const report = secondOpinion(target);
  if (!report) return;
  assertCanPass(report);
  const wrong = report.modules.find(({ status }) => status === 'mismatch');
  if (wrong) {
    const digests = `the file holds ${wrong.embedded ?? 'no digest'}, and will compute ${wrong.computed}`;
    throw new IncorekitError('cannot-pass', `${target}: ${tool} left a wrong digest: ${digests}`);
  }
  if (report.status === 'unpatched') printError(`${target}: warning: ${tool} embedded no digest`);
}

/** Runs the program in `FIPS_SIG`. Returns its output, or `undefined` if it declined the file. */
export async function runFipsSig(
  job: LinkJob,
  command: readonly string[],
  options?: { capture: boolean },
): Promise<string | undefined> {
  try {
    return await job.run(command, options);
  } catch (error) {
    if (!(error instanceof ToolFailure)) throw error;
    if (error.status === DECLINED) return undefined;
    throw new ToolFailure(error.status, `FIPS_SIG: ${error.message || `ended with status ${error.status}`}`);
  }
}
