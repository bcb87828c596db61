import type { Finding } from '../schemes/module.js';
import type { Subject } from './rule.js';
import { listNames } from './wording.js';

/** The program runs all the same, but fewer names could be checked against it. */
export function damagedTable({ image }: Subject): Finding[] {
  const faults = image.damage();
  if (faults.length === 0) return [];
  const message =
    `part of the section and symbol tables was left out: ${listNames(faults, String)}. No loader reads those ` +
    'tables, so the verdict rests on the loaded bytes. Get the file again if it was cut short or edited, or ' +
    'link it without --compress-sections';
  return [{ code: 'damaged-table', severity: 'warning', message }];
}
