import { withAnalyses, type Analysis } from '../../analysis/analyze.js';
import { parseBinary, type Binary } from '../../analysis/open.js';
import type { Options } from '../../analysis/options.js';
import type { FileReport, ModuleReport } from '../../analysis/report.js';
import { assumptionsOf, UnprovenError } from '../../analysis/unproven.js';
import { editedSource, type Change } from '../../io/edits.js';
import type { Finding } from '../../schemes/module.js';
import { verifyBinary } from '../verify.js';
import { planSideFiles, type SideFileChange } from './side-files.js';

interface Rehearsal {
  readonly after: FileReport;
  readonly sideFiles: readonly SideFileChange[] | undefined;
}

function withAssumptions(after: FileReport, before: FileReport): FileReport {
  const modules = after.modules.map((module, index) => {
    const earlier = before.modules[index];
    const isNew = ({ code }: Finding): boolean => !module.findings.some((finding) => finding.code === code);
    return {
      ...module,
      findings: [...(earlier ? assumptionsOf(earlier).filter(isNew) : []), ...module.findings],
    };
  });
  return { ...after, modules };
}

/** The libraries that a module covers need not be at hand, least of all beside a copy. */
function isSealed({ status, covers, computed, embedded }: ModuleReport): boolean {
  return status === 'valid' || (covers !== undefined && computed !== null && computed === embedded);
}

/** A side file's digest covers the edits, so only the others have to stay as they were. */
function digestsOf({ modules }: FileReport): string {
  return modules.map(({ computed, sideFile }) => (sideFile ? '' : computed)).join();
}

/** Reads all as it would be written, so that `embed` never leaves what `verify` would not accept. */
export function rehearse(
  binary: Binary,
  changes: readonly Change[],
  analyses: readonly Analysis[],
  before: FileReport,
  options: Options & { readonly output?: string | undefined },
): Rehearsal {
  const edited =
    changes.length > 0 &&
    parseBinary(binary.path, editedSource(binary.source, changes), options, binary.place);
  const withSideFiles = (current: readonly Analysis[]): Rehearsal => {
    const plan = planSideFiles(edited || binary, current, before, options);
    return { after: verifyBinary(plan.binary, plan.options), sideFiles: plan.changes };
  };
  const rehearsal = (): Rehearsal => {
    if (analyses.some(({ module }) => module.sideFile)) {
      return edited ? withAnalyses(edited, options, withSideFiles) : withSideFiles(analyses);
    }
    return { after: edited ? verifyBinary(edited, options) : before, sideFiles: undefined };
  };
  const { after, sideFiles } = rehearsal();
  if (after.modules.length > 0 && after.modules.every(isSealed) && digestsOf(after) === digestsOf(before)) {
    return { after: withAssumptions(after, before), sideFiles };
  }
  const message = `with its digest written, the file would still not verify (it would be ${after.status})`;
  throw new UnprovenError('undetermined', message, before);
}
