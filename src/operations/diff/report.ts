import type { Format } from '../../image/image.js';
import type { ModuleReport } from '../../analysis/report.js';
import type { SchemeName } from '../../schemes/index.js';

/** Reports are plain data: `JSON.stringify` of one is what `diff --json` prints. */

export interface Pair<T> {
  readonly a: T;
  readonly b: T;
}

/** Differing bytes, with any equal ones in gaps of less than four. */
export interface RunReport {
  /** `address`: the same thing is referred to, at another place. `content`: not shown to be that. */
  readonly kind: 'address' | 'content';
  /** It is not shown to be a change either: it may be an address that we cannot follow, or a linker's rewriting. */
  readonly unfollowed?: true;
  /** What each side refers to, where that is shown to differ. The bytes themselves may be equal. */
  readonly targets?: Pair<string>;
  /** `name+0x10`, from whichever file has a symbol there. */
  readonly symbol: string | null;
  /** `offset` counts from the range's start. `bytes` are the first few, in hex. An insertion has one side empty. */
  readonly a: { offset: number; address: string; length: number; bytes: string };
  readonly b: { offset: number; address: string; length: number; bytes: string };
}

export interface RangeDiff {
  readonly name: string;
  /** Null if that module has no such range. */
  readonly a: { readonly address: string; readonly length: number } | null;
  readonly b: { readonly address: string; readonly length: number } | null;
  readonly differingBytes: number;
  /** How many runs there are of each kind. */
  readonly runCounts: Readonly<Record<RunReport['kind'], number>>;
  /** How many of the `content` runs are `unfollowed`, if any are. */
  readonly unfollowedRuns?: number;
  /** In order; at most `maxRuns`, and `content` runs are kept first. */
  readonly runs: readonly RunReport[];
}

export type ModuleDiffStatus = 'same' | 'addresses-moved' | 'different' | 'undetermined';

export interface ModuleDiff {
  readonly scheme: SchemeName;
  readonly arch: string;
  /** `different` also if only one file has this module. */
  readonly status: ModuleDiffStatus;
  readonly a: ModuleReport | null;
  readonly b: ModuleReport | null;
  readonly ranges: readonly RangeDiff[];
  /** What limits the comparison, where the two reports do not say it. */
  readonly reason?: string;
}

export interface DiffReport {
  readonly schema: 1;
  readonly a: { readonly path: string | null; readonly format: Format };
  readonly b: { readonly path: string | null; readonly format: Format };
  /** That of the module which differs most. It is about the hashed bytes alone. */
  readonly status: ModuleDiffStatus | 'no-module';
  /** How the files compare as wholes. `slot`: they differ in nothing but the embedded digest. */
  readonly files: 'identical' | 'slot' | 'different';
  readonly modules: readonly ModuleDiff[];
}
