import { IncorekitError } from '../io/errors.js';
import type { ModuleReport } from './report.js';

/** As reports show it. Other tools print a digest in upper case, or with colons between its bytes. */
function normalize(text: string): string {
  const digits = text.trim().toLowerCase().replace(/^0x/, '').replace(/[:\s]/g, '');
  if (/^([\da-f]{2}){20,64}$/.test(digits)) return digits;
  throw new IncorekitError('usage', `--expect takes a digest of 40 to 128 hex digits, not ${text}`);
}

export function expectedDigests(expect: string | readonly string[] = []): string[] {
  return [expect].flat().map(normalize);
}

/** A module with no digest is not `valid` in any case. */
export function holdTo(expected: readonly string[], module: ModuleReport): ModuleReport {
  const { computed, findings } = module;
  if (expected.length === 0 || computed === null || expected.includes(computed)) return module;
  const message =
    `the module computes ${computed}, but ${expected.join(' or ')} was expected. ` +
    'It is another build, or was changed and sealed again; `incorekit diff` with the expected build shows where';
  return { ...module, findings: [...findings, { code: 'unexpected-digest', severity: 'error', message }] };
}
