export type { Format } from './image/image.js';
export { IncorekitError, type ErrorCode } from './io/errors.js';
export type { Input, Options } from './options.js';
export type {
  FileReport,
  FileStatus,
  ModuleReport,
  ModuleStatus,
  RangeReport,
  SlotReport,
} from './report.js';
export type { Finding, FoundBy, HashName, SchemeName } from './schemes/module.js';
export { verify } from './verify.js';
export { digest, type ModuleDigest } from './digest.js';
export type { EmbedWarning } from './embed-plan.js';
export { embed, type EditReport, type EmbedOptions, type EmbedReport } from './embed.js';
export { UnprovenError } from './unproven.js';
export { checkHmac, hmac, type HmacReport } from './hmac/index.js';
export { writeHmac } from './hmac/write.js';
export {
  inspect,
  type ImageReport,
  type InspectedModule,
  type InspectOptions,
  type InspectReport,
} from './inspect.js';
export { scan, type ScanCounts, type ScanOptions } from './scan/index.js';
export { diff, DiffInputError, type DiffOptions } from './diff/index.js';
export type { DiffReport, ModuleDiff, RangeDiff, RunReport } from './diff/report.js';
