import { IncorekitError, type ErrorCode } from '../../src/io/errors.js';
import { withBinary } from '../../src/analysis/open.js';
import type { FileReport, ModuleReport } from '../../src/analysis/report.js';
import { noModule, whyUnproven } from '../../src/analysis/unproven.js';
import { verifyBinary } from '../../src/operations/verify.js';
import { complain, outliveClosedOutput, print, printError, writeDiagnostic } from '../output.js';
import { printFindings } from '../reports.js';
import { describeFailure } from '../start.js';
import { DROP_IN_OPTIONS, embedAndWarn, FAILED, RUN_IT_INSTEAD, USAGE_STATUS } from './incore-common.js';

const USAGE = 'usage:\n\tincore_macho [--debug] [--quiet] [-exe|-dso|-dylib] executable\n';

const UNREADABLE = 1;
const NO_FINGERPRINT = 2;
const WORST_FIRST = [FAILED, NO_FINGERPRINT, RUN_IT_INSTEAD];

const STATUS_BY_ERROR: Partial<Record<ErrorCode, number>> = {
  'no-module': FAILED,
  'cannot-pass': FAILED,
  undetermined: RUN_IT_INSTEAD,
};

/** The original does not tell these from their families. */
const ARCH_NAMES: Readonly<Record<string, string>> = { x86_64h: 'x86_64', arm64e: 'aarch64' };

interface Request {
  path?: string | undefined;
  verifies: boolean;
  verbosity: number;
}

function initialVerbosity(): number {
  const level = Number.parseInt(process.env.FIPS_SIG_VERBOSE ?? '', 10) || 0;
  return level < 0 ? 1 : level;
}

/** As in the original, the last file counts and unknown options are passed over. */
function parse(args: readonly string[]): Request {
  const request: Request = { verifies: false, verbosity: initialVerbosity() };
  const remaining = args.values();
  for (const arg of remaining) {
    if (arg === '--verify') request.verifies = true;
    // `--verify -q FILE` makes the original take `-q` for a file, and then forget it for FILE.
    if (arg === '--verify' || /^--?(exe|dso|dylib)$/.test(arg)) request.path = remaining.next().value;
    else if (/^(-d|--?debug)$/.test(arg)) request.verbosity = Math.max(2, request.verbosity + 1);
    else if (/^(-q|--?quiet)$/.test(arg)) request.verbosity = 0;
    else if (!arg.startsWith('-')) request.path = arg;
  }
  return request;
}

function label(path: string | null, arch: string): string {
  return `${path}(${ARCH_NAMES[arch] ?? arch})`;
}

/** Every slice must hold a module. They come last to first, as in the original. */
function readSlices(path: string, verbosity: number): FileReport {
  return withBinary(path, DROP_IN_OPTIONS, (binary) => {
    const report = verifyBinary(binary, DROP_IN_OPTIONS);
    if (report.modules.length === 0) throw noModule(report);
    for (const { arch } of binary.images) {
      if (verbosity > 1) printError(`loading ${label(path, arch)}`);
      if (report.modules.some((module) => module.arch === arch)) continue;
      throw new IncorekitError('no-module', `the ${arch} slice holds no FIPS module`);
    }
    if (verbosity > 1) printError(...report.modules.flatMap((module) => debugLines(path, module)));
    return { ...report, modules: report.modules.toReversed() };
  });
}

function debugLines(path: string, { arch, ranges, slot }: ModuleReport): string[] {
  const places = slot ? [...ranges, { ...slot, name: 'slot' }] : ranges;
  return places.map(
    ({ name, address, length }) => `${label(path, arch)} ${name}: ${length} bytes at ${address}`,
  );
}

function printVerdict(path: string, module: ModuleReport): number {
  const name = label(path, module.arch);
  switch (module.status) {
    case 'valid':
      print(`${name} fingerprint is correct: ${module.computed}`);
      return 0;
    case 'unpatched':
      print(`${name} has no fingerprint.`);
      return NO_FINGERPRINT;
    case 'mismatch':
      print(
        `${name} fingerprint ${module.embedded ?? '(unknown)'} is not correct`,
        `calculated: ${module.computed ?? '(unknown)'}`,
      );
      return FAILED;
    case 'undetermined':
      complain(`${name}: ${whyUnproven(module)}`);
      return RUN_IT_INSTEAD;
  }
}

function verifySlices(path: string, report: FileReport): number {
  const statuses = report.modules.map((module) => printVerdict(path, module));
  printFindings(report, { quiet: true });
  return WORST_FIRST.find((status) => statuses.includes(status)) ?? 0;
}

async function store(path: string, before: FileReport, verbosity: number): Promise<number> {
  outliveClosedOutput();
  await embedAndWarn(path);
  for (const { arch, status, embedded, computed } of before.modules) {
    const name = label(path, arch);
    if (status === 'mismatch')
      printError(`${name} original fingerprint incorrect: ${embedded ?? '(unknown)'}`);
    if (verbosity > 0) printError(`${name} fingerprint: ${computed}`);
  }
  print('Fingerprint Stored');
  return 0;
}

export async function main(args: string[]): Promise<number> {
  const { path, verifies, verbosity } = parse(args);
  if (path === undefined) {
    writeDiagnostic(USAGE);
    return USAGE_STATUS;
  }
  try {
    const report = readSlices(path, verbosity);
    return verifies ? verifySlices(path, report) : await store(path, report, verbosity);
  } catch (error) {
    complain(`${path}: ${describeFailure(error)}`);
    const status = (error instanceof IncorekitError && STATUS_BY_ERROR[error.code]) || UNREADABLE;
    if (!verifies && status !== UNREADABLE) print('Failure');
    return status;
  }
}
