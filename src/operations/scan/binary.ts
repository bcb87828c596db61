import { IncorekitError, type ErrorCode } from '../../io/errors.js';
import type { ByteSource } from '../../io/source.js';
import { parseBinary, whileUnchanged, type Binary } from '../../analysis/open.js';
import { unexaminedReport, type FileReport } from '../../analysis/report.js';
import { isCoreDump } from '../../process/signs.js';
import { verifyCore } from '../verify-memory.js';
import { verifyBinary } from '../verify.js';
import { claimOf, type Claim } from './clash.js';
import type { Settings } from './outcome.js';

/** These say that a file is not what a scan looks for, not that it is damaged. */
const PASSED_OVER: readonly ErrorCode[] = ['unknown-format', 'no-such-arch'];

export interface Examined {
  readonly report: FileReport;
  readonly claim?: Claim | undefined;
}

function unsupportedReport(path: string, { message }: IncorekitError): FileReport {
  const reason = message.includes('; ') ? message : `${message}; check it by other means, or exclude it`;
  return unexaminedReport(path, null, {
    kind: message.includes('core dump') ? 'core-dump' : 'binary',
    reason,
  });
}

/** Verifies a file that starts like a binary; `undefined` if it turns out to be none. */
export function examineBinary(
  path: string,
  source: ByteSource,
  settings: Settings,
  place: Binary['place'],
): Examined | undefined {
  try {
    return whileUnchanged(source, () => {
      if (isCoreDump(source)) return { report: verifyCore(path, source, settings, place) };
      const binary = parseBinary(path, source, settings, place);
      const report = verifyBinary(binary, settings);
      return { report, claim: claimOf(binary, report.modules) };
    });
  } catch (error) {
    if (!(error instanceof IncorekitError)) throw error;
    if (error.code === 'unsupported') return { report: unsupportedReport(path, error) };
    if (PASSED_OVER.includes(error.code)) return undefined;
    throw error;
  }
}
