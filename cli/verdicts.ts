import type { Finding, ModuleReport } from '../src/index.js';

export const NO_MODULE = 'no-module: no FIPS module was found';

/** The errors with which a self-test may well pass. */
const OTHER_FAULTS = new Map([
  ['canister-differs', 'the module is not the canister'],
  ['memory-changed', 'memory was changed'],
  ['unexpected-digest', 'this is not the expected module'],
]);

function codesOf(findings: readonly Finding[], wanted: Finding['severity']): string[] {
  return [...new Set(findings.filter(({ severity }) => severity === wanted).map(({ code }) => code))];
}

/** What its errors mean for a module whose digest matches. */
export function describeFault({ findings }: ModuleReport): string | undefined {
  const faults = codesOf(findings, 'error').map((code) => OTHER_FAULTS.get(code));
  return faults.includes(undefined) ? 'the self-test cannot pass' : faults[0];
}

function describeValid(module: ModuleReport, strict: boolean): string {
  const [fault, warnings] = [describeFault(module), codesOf(module.findings, 'warning')];
  if (fault)
    return `FAILED: the digest matches, but ${fault} (${codesOf(module.findings, 'error').join(', ')})`;
  if (!strict || warnings.length === 0) return 'OK';
  return `FAILED: the digest matches, but --strict allows no warning (${warnings.join(', ')})`;
}

function describeWrong({
  status,
  computed,
  embedded,
  reason,
  sideFile,
  covers = [],
  memory,
}: ModuleReport): string {
  const failing = covers.filter((file) => file.status !== 'valid').map(({ path }) => path);
  if (computed === embedded && failing.length > 0) {
    return `its own digest matches, but not that of ${failing.join(' and ')}, which it checks too`;
  }
  if (computed === null) return `${reason}`;
  if (status === 'unpatched') {
    const lack = sideFile
      ? `${sideFile.path} ${sideFile.exists ? 'holds no digest for it' : 'is missing'}`
      : 'no digest was embedded';
    return `${lack}; the module will compute ${computed}`;
  }
  const holder = sideFile?.path ?? (memory?.hashes === 'memory' ? 'memory' : 'the file');
  return `computed ${computed}, but ${holder} holds ${embedded ?? 'no such digest'}`;
}

/** `OK`, or the status with its cause. */
export function describeVerdict(module: ModuleReport, strict = false): string {
  const { status, reason } = module;
  if (status === 'valid') return describeValid(module, strict);
  if (status === 'undetermined') return `${status}: ${reason ?? 'the digest could not be proven'}`;
  return `${status}: ${describeWrong(module)}`;
}
