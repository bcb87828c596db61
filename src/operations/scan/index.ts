import { availableParallelism } from 'node:os';
import { checkArchName } from '../../analysis/arch-names.js';
import * as canisters from '../../analysis/canister-file.js'; // deferred
import { selectSchemes } from '../../analysis/find-modules.js';
import { IncorekitError } from '../../io/errors.js';
import { loadMmapAddon } from '../../io/mapped-source.js';
import type { Options } from '../../analysis/options.js';
import type { FileReport } from '../../analysis/report.js';
import { rootTree } from '../../tree/folder.js';
import { toBytePath } from '../../tree/names.js';
import { DEFAULT_LIMITS } from '../../tree/limits.js';
import { exclusionOf } from './exclusion.js';
import {
  emptyOutcome,
  type ScanChoices,
  type ScanCounts,
  type ScanLimits,
  type Settings,
} from './outcome.js';
import { Pool } from './pool.js';
import { walk } from './walk.js';

export type { ScanCounts } from './outcome.js';

export interface ScanOptions
  extends
    Omit<Options, 'symbols' | 'map'>,
    ScanChoices,
    Partial<{ [Name in keyof ScanLimits]: ScanLimits[Name] | undefined }> {
  /** How many threads read files. Default: one for each core, up to 8. */
  readonly jobs?: number | undefined;
  /** Called often, with the totals so far. */
  readonly onProgress?: ((counts: Readonly<ScanCounts>) => void) | undefined;
}

/** Beyond this, the one thread that lists folders cannot keep up. */
const MAX_DEFAULT_JOBS = 8;
const MAX_JOBS = 64;

function checked(name: string, value: number, least: number, most = Infinity): number {
  if (Math.floor(value) === value && value >= least && value <= most) return value;
  const bounds = most === Infinity ? `of ${least} or more` : `from ${least} to ${most}`;
  throw new IncorekitError('usage', `${name} must be a whole number ${bounds}, not ${value}`);
}

function settingsOf(options: ScanOptions): Settings {
  const {
    arch,
    scheme,
    hash,
    io,
    root,
    config,
    canister,
    exclude,
    allLayers,
    maxDepth,
    maxMemberSize,
    maxUnpacked,
  } = options;
  // Otherwise a wrong name or a missing add-on would be reported for every binary.
  selectSchemes(scheme);
  checkArchName(arch);
  if (io === 'mmap') loadMmapAddon();
  if (root !== undefined) rootTree(toBytePath(root));
  if (exclude !== undefined && !Array.isArray(exclude))
    throw new IncorekitError('usage', 'exclude takes a list of globs');
  exclusionOf(exclude);
  return {
    arch,
    scheme,
    hash,
    io,
    root,
    config,
    canister: canister === undefined ? undefined : canisters.canisterContent(canister),
    exclude,
    allLayers,
    maxDepth: checked('maxDepth', maxDepth ?? DEFAULT_LIMITS.maxDepth, 0),
    maxMemberSize: checked('maxMemberSize', maxMemberSize ?? DEFAULT_LIMITS.maxMemberSize, 0),
    maxUnpacked: checked('maxUnpacked', maxUnpacked ?? DEFAULT_LIMITS.maxUnpacked, 0),
  };
}

/**
 * Verifies every module under `paths` and inside the archives there. It yields a report for each file that
 * has a module, cannot be read or was not examined, in an order that depends only on the names. Never writes to
 * a file there. A path may be bytes, for a name that is not UTF-8. The string `-` stands for standard input.
 * @throws IncorekitError if an option is wrong.
 */
export async function* scan(
  paths: string | Iterable<string | Uint8Array>,
  options: ScanOptions = {},
): AsyncGenerator<FileReport, void, undefined> {
  const jobs = checked(
    'jobs',
    options.jobs ?? Math.min(availableParallelism(), MAX_DEFAULT_JOBS),
    1,
    MAX_JOBS,
  );
  const settings = settingsOf(options);
  const pool = new Pool(walk(typeof paths === 'string' ? [paths] : paths, settings), settings, jobs);
  const totals = emptyOutcome().counts;
  for await (const { reports, counts } of pool.run()) {
    for (const name of Object.keys(totals) as (keyof ScanCounts)[]) totals[name] += counts[name];
    yield* reports;
    options.onProgress?.({ ...totals });
  }
}
