import { withAnalyses } from '../analysis/analyze.js';
import { withBinary, type Binary } from '../analysis/open.js';
import type { Input, Options } from '../analysis/options.js';
import { fileReport, type FileReport } from '../analysis/report.js';

export function verifyBinary(binary: Binary, options: Options): FileReport {
  const modules = withAnalyses(binary, options, (analyses) => analyses.map(({ report }) => report));
  return fileReport(binary.path, binary.format, modules);
}

/**
 * Finds every module, computes its digest and compares it with the embedded one. Never writes.
 * @throws IncorekitError if the file cannot be read or parsed.
 */
export function verify(input: Input, options: Options = {}): FileReport {
  return withBinary(input, options, (binary) => verifyBinary(binary, options));
}
