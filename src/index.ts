export type { Format } from './image/image.js';
export { IncorekitError, type ErrorCode } from './io/errors.js';
export type { Input, Options } from './analysis/options.js';
export type { ProcessInput } from './analysis/subject.js';
export type { MemoryChange, MemoryOrigin, MemoryReport } from './analysis/memory/report.js';
export type {
  FileReport,
  FileStatus,
  LayerReport,
  ModuleReport,
  ModuleStatus,
  RangeReport,
  SlotReport,
  Unexamined,
} from './analysis/report.js';
export type { CanisterRemark, CanisterReport, CanisterStatus } from './canister/report.js';
export { SCHEME_NAMES, type SchemeName } from './schemes/index.js';
export type { CoveredFile, Finding, FoundBy, HashName } from './schemes/module.js';
export { verify, type VerifyOptions } from './operations/verify.js';
export { digest, type ModuleDigest } from './operations/digest.js';
export type { EmbedWarning } from './operations/embed/plan.js';
export {
  embed,
  type EditReport,
  type EmbedOptions,
  type EmbedReport,
  type SideFileReport,
} from './operations/embed/index.js';
export { UnprovenError } from './analysis/unproven.js';
export { checkHmac, filesListedIn, hmac, type HmacInput, type HmacReport } from './operations/hmac/index.js';
export { HMAC_KEY_NAMES, hmacMethod, type HmacMethod, type HmacOptions } from './operations/hmac/method.js';
export { writeHmac } from './operations/hmac/write.js';
export {
  inspect,
  type ImageReport,
  type InspectedModule,
  type InspectOptions,
  type InspectReport,
} from './operations/inspect.js';
export { scan, type ScanCounts, type ScanOptions } from './operations/scan/index.js';
export { readPathList } from './operations/scan/path-list.js';
export { diff, DiffInputError, type DiffOptions } from './operations/diff/index.js';
export type { DiffReport, ModuleDiff, RangeDiff, RunReport } from './operations/diff/report.js';
