import type { Analysis } from '../analysis/analyze.js';
import { parseCanisterIn } from '../analysis/canister-file.js';
import { compareAnalyses } from '../analysis/canister.js';
import type { Binary } from '../analysis/open.js';
import type { CanisterStatus } from '../canister/report.js';
import type { ModuleDiff, ModuleDiffStatus } from './diff/report.js';

interface Side {
  readonly binary: Binary;
  readonly analyses: readonly Analysis[];
}

const STATUSES: Readonly<Record<CanisterStatus, ModuleDiffStatus>> = {
  match: 'same',
  different: 'different',
  undetermined: 'undetermined',
};

/**
 * `diff` of an object and a linked file. The outcome is in the `canister` field of the linked side's reports.
 * `undefined` where comparing the hashed bytes as they stand tells more.
 */
export function diffWithObject(object: Side, linked: Side, objectSide: 'a' | 'b'): ModuleDiff[] | undefined {
  if (linked.analyses.length === 0 || object.binary.format === 'ticoff') return undefined;
  const compared = compareAnalyses(linked.analyses, parseCanisterIn(object.binary.source));
  const modules = compared.flatMap(({ report }): ModuleDiff[] => {
    const { scheme, arch, canister } = report;
    const own =
      object.analyses.find((each) => each.scheme === scheme && each.report.arch === arch)?.report ?? null;
    const [a, b] = objectSide === 'a' ? [own, report] : [report, own];
    return canister ? [{ scheme, arch, status: STATUSES[canister.status], a, b, ranges: [] }] : [];
  });
  const isEqualAsItStands = ({ status, a, b }: ModuleDiff): boolean =>
    status === 'undetermined' && typeof a?.computed === 'string' && a.computed === b?.computed;
  return modules.every(isEqualAsItStands) ? undefined : modules;
}
