import type { CanisterReport } from '../canister/report.js';
import type { Format } from '../image/image.js';
import type { ErrorCode, IncorekitError } from '../io/errors.js';
import type { SchemeName } from '../schemes/index.js';
import type { CoveredFile, Finding, FoundBy, HashName } from '../schemes/module.js';
import type { MemoryReport } from './memory/report.js';

/** Reports are plain data: `JSON.stringify` of one is what `--json` prints. */

export type ModuleStatus = 'valid' | 'mismatch' | 'unpatched' | 'undetermined';
export type FileStatus = ModuleStatus | 'no-module' | 'error';

export interface RangeReport {
  readonly name: string;
  readonly address: string;
  /** From the start of the file; null if the file does not hold the first byte. */
  readonly offset: number | null;
  readonly length: number;
  readonly section: string | null;
  readonly foundBy: { readonly start: FoundBy; readonly end: FoundBy };
  /** The check reads these bytes from the file, not from memory. If they are not loaded, `address` is the offset. */
  readonly fromFile?: true;
}

export interface SlotReport {
  readonly offset: number;
  readonly length: number;
  readonly encoding: 'hex' | 'raw';
  readonly address: string;
  readonly foundBy: FoundBy;
}

export interface ModuleReport {
  readonly scheme: SchemeName;
  readonly arch: string;
  readonly status: ModuleStatus;
  readonly computed: string | null;
  readonly embedded: string | null;
  readonly hash: HashName | null;
  readonly version: string | null;
  readonly ranges: readonly RangeReport[];
  readonly slot: SlotReport | null;
  /** The file that holds the stored value, or that should. */
  readonly sideFile?: { readonly path: string; readonly exists: boolean };
  /** The other files that the module's check hashes. The worst of them counts for its status. */
  readonly covers?: readonly CoveredFile[];
  /** Whether the module is the object that the `canister` option names. */
  readonly canister?: CanisterReport;
  /** For a module in a process or a core dump. */
  readonly memory?: MemoryReport;
  readonly findings: readonly Finding[];
  /** What could not be proven, and how to supply it. Set when the status is `undetermined`, or the slot null. */
  readonly reason: string | null;
}

/** Why a file that may hold a module was not looked into. */
export interface Unexamined {
  readonly kind: 'archive' | 'file-system' | 'encrypted' | 'binary' | 'core-dump';
  /** The cause, then the remedy. */
  readonly reason: string;
  /** Set by `scan` if the file was itself named, and not found in a folder or an archive. */
  readonly named?: true;
}

/** The layer of a container image that a file comes from. */
export interface LayerReport {
  /** As the image names the layer, such as `sha256:` and 64 digits. */
  readonly digest: string;
  /** The lowest layer is 0. */
  readonly index: number;
  /** Such as `linux/arm64`, where the image says it. */
  readonly platform?: string;
  /** A later layer replaces or deletes the file. */
  readonly hidden?: true;
}

export interface FileReport {
  readonly schema: 1;
  /** Null for bytes in memory. */
  readonly path: string | null;
  readonly format: Format | null;
  readonly status: FileStatus;
  readonly modules: readonly ModuleReport[];
  readonly error?: { readonly code: ErrorCode; readonly message: string };
  /** There are then no modules, and the status is `undetermined`, unless there is an `error` too. */
  readonly unexamined?: Unexamined;
  readonly layer?: LayerReport;
}

const WORST_FIRST: readonly ModuleStatus[] = ['mismatch', 'unpatched', 'undetermined', 'valid'];

export function worstStatus(statuses: readonly ModuleStatus[]): ModuleStatus | undefined {
  return WORST_FIRST.find((worst) => statuses.includes(worst));
}

export function fileReport(
  path: string | null,
  format: Format,
  modules: readonly ModuleReport[],
): FileReport {
  const status = worstStatus(modules.map((module) => module.status));
  return { schema: 1, path, format, status: status ?? 'no-module', modules };
}

export function errorReport(path: string | null, { code, message }: IncorekitError): FileReport {
  return { schema: 1, path, format: null, status: 'error', modules: [], error: { code, message } };
}

export function unexaminedReport(
  path: string | null,
  format: Format | null,
  unexamined: Unexamined,
): FileReport {
  return { schema: 1, path, format, status: 'undetermined', modules: [], unexamined };
}
