import { isPackedWithUpx } from '../image/packing.js';
import type { Binary } from './open.js';
import { fileReport, unexaminedReport, type FileReport, type ModuleReport } from './report.js';

const PACKED =
  'it is packed with UPX, so the bytes that a module would hash are compressed; unpack a copy with ' +
  '`upx -d -o COPY FILE` and give that, and embed before packing';

/** The report on a file, which says `no-module` only if a module could have been seen. */
export function binaryReport({ path, format, images }: Binary, modules: readonly ModuleReport[]): FileReport {
  if (modules.length > 0 || !images.some(isPackedWithUpx)) return fileReport(path, format, modules);
  return unexaminedReport(path, format, { kind: 'binary', reason: PACKED });
}
