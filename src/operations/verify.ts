import { withAnalyses } from '../analysis/analyze.js';
import { binaryReport } from '../analysis/binary-report.js';
import { expectedDigests, holdTo } from '../analysis/expected-digests.js';
import type { Binary } from '../analysis/open.js';
import type { Input, Options } from '../analysis/options.js';
import type { FileReport } from '../analysis/report.js';
import { withSubject, type ProcessInput } from '../analysis/subject.js';

export interface VerifyOptions extends Options {
  /** The digest that each module must compute, in hex. Give several for a file with several modules. */
  readonly expect?: string | readonly string[] | undefined;
}

export function verifyBinary(binary: Binary, options: Options): FileReport {
  const modules = withAnalyses(binary, options, (analyses) => analyses.map(({ report }) => report));
  return binaryReport(binary, modules);
}

/**
 * Finds every module, computes its digest and compares it with the embedded one. Never writes.
 * For a core dump or a process, it does so with the bytes in memory.
 * @throws IncorekitError if the file cannot be read or parsed.
 */
export function verify(input: Input | ProcessInput, options: VerifyOptions = {}): FileReport {
  const expected = expectedDigests(options.expect);
  const report = withSubject(input, options, {
    file: (binary) => verifyBinary(binary, options),
    memory: (subject) => subject.report,
  });
  return { ...report, modules: report.modules.map((module) => holdTo(expected, module)) };
}
