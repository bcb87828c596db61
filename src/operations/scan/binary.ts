import { IncorekitError, type ErrorCode } from '../../io/errors.js';
import type { ByteSource } from '../../io/source.js';
import { parseBinary, whileUnchanged, type Binary } from '../../analysis/open.js';
import type { FileReport } from '../../analysis/report.js';
import { verifyBinary } from '../verify.js';
import { claimOf, type Claim } from './clash.js';
import type { Settings } from './outcome.js';

/** These say that a file is not what a scan looks for, not that it is damaged. */
const PASSED_OVER: readonly ErrorCode[] = ['unknown-format', 'unsupported', 'no-such-arch'];

export interface Examined {
  readonly report: FileReport;
  readonly claim: Claim | undefined;
}

/** Verifies a file that starts like a binary; `undefined` if it turns out to be none. */
export function examineBinary(
  path: string,
  source: ByteSource,
  settings: Settings,
  place?: Binary['place'],
): Examined | undefined {
  try {
    return whileUnchanged(source, () => {
      const binary = parseBinary(path, source, settings, place);
      const report = verifyBinary(binary, settings);
      return { report, claim: claimOf(binary, report.modules) };
    });
  } catch (error) {
    if (error instanceof IncorekitError && PASSED_OVER.includes(error.code)) return undefined;
    throw error;
  }
}
