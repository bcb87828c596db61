import type { CoveredFile, Finding, SideFile } from '../module.js';
import type { Judgement } from './hex-check.js';
import { shown } from './lookup.js';

/** What the report says of another library that a module's check hashes. */
export function coveredFile(
  file: Pick<SideFile, 'place'>,
  digest: Buffer,
  { expectation }: Judgement,
): CoveredFile {
  const embedded = expectation.state === 'digest' ? Buffer.from(expectation.digest).toString('hex') : null;
  const computed = digest.toString('hex');
  const status =
    expectation.state === 'unpatched' ? 'unpatched' : embedded === computed ? 'valid' : 'mismatch';
  return { path: shown(file), status, computed, embedded };
}

/** Names a covered library that fails, since the module's own digest may well be right. */
export function coveredFindings({ path, status }: CoveredFile, checker: string): Finding[] {
  if (status !== 'mismatch' && status !== 'unpatched') return [];
  const fault = status === 'mismatch' ? 'does not fit its stored digest' : 'has no stored digest';
  const message =
    `${checker} checks ${path} too, and fails because that ${fault}; install the build that belongs to it, ` +
    'or run `incorekit embed` on this library';
  return [{ code: 'covered-file-fails', severity: 'error', message }];
}
