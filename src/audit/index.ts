import type { Finding } from '../schemes/module.js';
import { codeOutsideRange } from './code-outside-range/index.js';
import { damagedTable } from './damaged-table.js';
import { interposable } from './interposable.js';
import { relocationInRange } from './relocation-in-range.js';
import { rewrittenCode } from './rewritten-code.js';
import type { Rule, Subject } from './rule.js';
import { sanitizer } from './sanitizer.js';
import { slotInRange } from './slot-in-range.js';
import { staleSignature } from './stale-signature.js';
import { unreadableRange } from './unreadable-range.js';
import { writableInRange } from './writable-in-range.js';

const RULES: readonly Rule[] = [
  unreadableRange,
  slotInRange,
  relocationInRange,
  writableInRange,
  sanitizer,
  rewrittenCode,
  codeOutsideRange,
  interposable,
  staleSignature,
  // Last, since tables are read only as far as the other rules need them.
  damagedTable,
];

/** What is wrong with a module, whatever its digest. It runs in every `verify`, so sound files must be cheap. */
export function audit(subject: Subject): Finding[] {
  return RULES.flatMap((rule) => rule(subject));
}
