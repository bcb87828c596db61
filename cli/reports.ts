import {
  IncorekitError,
  type EmbedReport,
  type FileReport,
  type Finding,
  type ModuleReport,
} from '../src/index.js';
import { complain, printError, printJson } from './output.js';
import { describeFailure } from './start.js';
import { EXIT, worstStatus } from './status.js';

/** Says why a file failed: one line on stderr, and with `json` an error report on stdout too. */
export function reportFailure(path: string, error: unknown, json: boolean): number {
  const message = describeFailure(error);
  const code = error instanceof IncorekitError ? error.code : 'read-failed';
  const report: FileReport = {
    schema: 1,
    path,
    format: null,
    status: 'error',
    modules: [],
    error: { code, message },
  };
  if (json) printJson(report);
  complain(`${path}: ${message}`);
  return EXIT.error;
}

/** Runs `handle` on each file, goes on after a failure, and returns the worst exit status. */
export function forEachFile(
  paths: readonly string[],
  json: boolean,
  handle: (path: string) => number,
): number {
  let status: number = EXIT.ok;
  for (const path of paths) {
    try {
      status = worstStatus(status, handle(path));
    } catch (error) {
      status = worstStatus(status, reportFailure(path, error, json));
    }
  }
  return status;
}

/** The file; for a process or a core dump, also the mapped file that holds the module. */
export function subjectLabel({ path }: FileReport, { memory }: ModuleReport): string {
  return memory ? `${path}: ${memory.path ?? memory.address}` : `${path}`;
}

/** `FILE`, or `FILE (ARCH)` and the like where it takes that to tell a file's modules apart. */
export function moduleLabel(report: FileReport, module: ModuleReport): string {
  const path = subjectLabel(report, module);
  const modules = report.modules.filter(({ memory }) => memory?.address === module.memory?.address);
  const details: string[] = (['arch', 'scheme'] as const)
    .filter((key) => modules.some((other) => other[key] !== module[key]))
    .map((key) => module[key]);
  const copies = modules.filter(({ arch, scheme }) => arch === module.arch && scheme === module.scheme);
  if (copies.length > 1) details.push(module.ranges[0]?.address ?? `module ${copies.indexOf(module) + 1}`);
  return details.length > 0 ? `${path} (${details.join(', ')})` : `${path}`;
}

export function printFinding(label: string, { severity, code, message }: Finding): void {
  printError(`${label}: ${severity}: ${message} [${code}]`);
}

/** Prints findings on stderr. With `quiet`, only those that fail the run. */
export function printFindings(report: FileReport, { quiet = false, strict = false } = {}): void {
  for (const module of report.modules) {
    for (const finding of module.findings) {
      const fails = finding.severity === 'error' || (strict && finding.severity === 'warning');
      if (fails || !quiet) printFinding(moduleLabel(report, module), finding);
    }
  }
}

/** Prints on stderr what an `embed` did to the file that its owner should know. */
export function printWarnings({ path, warnings }: EmbedReport): void {
  for (const warning of warnings) printFinding(`${path}`, { severity: 'warning', ...warning });
}
