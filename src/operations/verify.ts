import { withAnalyses } from '../analysis/analyze.js';
import { expectedDigests, holdTo } from '../analysis/expected-digests.js';
import { withBinary, type Binary } from '../analysis/open.js';
import type { Input, Options } from '../analysis/options.js';
import { fileReport, type FileReport } from '../analysis/report.js';

export interface VerifyOptions extends Options {
  /** The digest that each module must compute, in hex. Give several for a file with several modules. */
  readonly expect?: string | readonly string[] | undefined;
}

export function verifyBinary(binary: Binary, options: Options): FileReport {
  const modules = withAnalyses(binary, options, (analyses) => analyses.map(({ report }) => report));
  return fileReport(binary.path, binary.format, modules);
}

/**
 * Finds every module, computes its digest and compares it with the embedded one. Never writes.
 * @throws IncorekitError if the file cannot be read or parsed.
 */
export function verify(input: Input, options: VerifyOptions = {}): FileReport {
  const expected = expectedDigests(options.expect);
  const report = withBinary(input, options, (binary) => verifyBinary(binary, options));
  return { ...report, modules: report.modules.map((module) => holdTo(expected, module)) };
}
