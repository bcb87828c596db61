import * as memory from '../analysis/memory/open.js'; // deferred
import type { Binary } from '../analysis/open.js';
import type { Options } from '../analysis/options.js';
import type { FileReport } from '../analysis/report.js';
import type { ByteSource } from '../io/source.js';

/** Verifies a core dump that a scan has come upon. The tree of its `place` may hold the files that it maps. */
export function verifyCore(
  path: string,
  source: ByteSource,
  options: Options,
  place?: Binary['place'],
): FileReport {
  const around = options.root === undefined ? place?.() : undefined;
  return memory.withCoreDump(path, source, options, ({ report }) => report, around);
}
