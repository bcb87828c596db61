import type { Analysis } from '../../analysis/analyze.js';
import { count } from '../../audit/wording.js';
import { AddressExplainer } from './addresses.js';
import { Alignment } from './align.js';
import { compareFileSpans, hashesFile } from './file-spans.js';
import { namesAt } from './names.js';
import { both } from './pair.js';
import type { ModuleDiff, Pair, RangeDiff } from './report.js';
import { compareRange } from './runs.js';

/** Compares a module of A with its counterpart in B. */

type Outcome = Pick<ModuleDiff, 'status' | 'ranges' | 'reason'>;

const HASHES_FILE =
  'this scheme hashes the file as it is stored, so a new link, stripping or signing changes the module, and ' +
  'moved addresses are not told from other changes';

const CHOSEN_MEMBERS =
  'Windows and Apple linkers keep only the parts of a canister that a program needs, so both may still come ' +
  'from one; verify each with --canister OBJECT';

/** The schemes that `--canister` serves. */
const LINKED_FROM_OBJECT: readonly string[] = ['openssl-fips', 'boringssl'];

function undetermined({ scheme }: Analysis, cause: string, ranges: readonly RangeDiff[]): Outcome {
  const remedy = LINKED_FROM_OBJECT.includes(scheme)
    ? '. To prove that both hold one module, verify each with --canister OBJECT'
    : '';
  return { status: 'undetermined', ranges, reason: cause + remedy };
}

function total(ranges: readonly RangeDiff[], countOf: (range: RangeDiff) => number): number {
  return ranges.reduce((sum, range) => sum + countOf(range), 0);
}

function compareStored(sides: Pair<Analysis>, maxRuns: number): Outcome {
  const ranges = compareFileSpans(sides, maxRuns);
  if (ranges.some(({ differingBytes }) => differingBytes > 0))
    return { status: 'different', ranges, reason: HASHES_FILE };
  const { a, b } = both(sides, ({ report }) => report.computed);
  const reason = 'the digests differ only because their keys or hashes do';
  return { status: 'same', ranges, ...(a !== b && { reason }) };
}

function compareLoaded(sides: Pair<Analysis>, maxRuns: number): Outcome {
  const areEqual = sides.a.report.computed === sides.b.report.computed;
  const alignment = new Alignment(sides, areEqual);
  const explainer = new AddressExplainer(sides, alignment);
  const comparison = {
    images: both(sides, ({ image }) => image),
    explainer,
    redirections: [...explainer.redirections(areEqual)],
    name: (side: 'a' | 'b', addresses: readonly bigint[]) => namesAt(sides[side], addresses),
    maxRuns,
  };
  const ranges = alignment.ranges.map((range) => compareRange(comparison, range));
  const unfollowed = total(ranges, ({ unfollowedRuns = 0 }) => unfollowedRuns);
  if (total(ranges, ({ runCounts }) => runCounts.content) > unfollowed) {
    const isOtherChoice =
      sides.a.image.format !== 'elf' &&
      sides.a.scheme === 'openssl-fips' &&
      ranges.some(({ a, b }) => a?.length !== b?.length);
    return { status: 'different', ranges, ...(isOtherChoice && { reason: CHOSEN_MEMBERS }) };
  }
  if (ranges.some(({ a, b }) => !a || !b)) {
    const names = both(sides, ({ module }) => module.ranges.map(({ name }) => name).join());
    if (names.a !== names.b) return { status: 'different', ranges };
    return undetermined(
      sides.a,
      'the two links merge or split the hashed ranges differently, so they cannot be lined up',
      ranges,
    );
  }
  if (unfollowed > 0) {
    const cause =
      `no difference is shown to be a change, but ${count(unfollowed, 'run')} could not be followed: ` +
      'each may be an address that moved, or the work of a linker';
    return undetermined(sides.a, cause, ranges);
  }
  return {
    status: total(ranges, ({ runCounts }) => runCounts.address) > 0 ? 'addresses-moved' : 'same',
    ranges,
  };
}

function compare(a: Analysis | undefined, b: Analysis | undefined, maxRuns: number): Outcome {
  if (!a || !b) return { status: 'different', ranges: [] };
  if (!a.digest || !b.digest) return { status: 'undetermined', ranges: [] };
  return hashesFile(a) || hashesFile(b) ? compareStored({ a, b }, maxRuns) : compareLoaded({ a, b }, maxRuns);
}

/** `one` is whichever of the two there is. */
export function compareModules(
  one: Analysis,
  { a, b }: Pair<Analysis | undefined>,
  maxRuns: number,
): ModuleDiff {
  const { scheme, arch } = one.report;
  const { status, ...details } = compare(a, b, maxRuns);
  return { scheme, arch, status, a: a?.report ?? null, b: b?.report ?? null, ...details };
}
