import { overlaps, spanAt } from '../image/memory.js';
import { hex } from '../io/errors.js';
import type { Finding } from '../schemes/module.js';
import { hashedSpans, type Subject } from './rule.js';
import { describeSpan } from './wording.js';

/** A digest cannot cover itself. */
export function slotInRange({ module }: Subject): Finding[] {
  const slots = [...(module.slot ? [module.slot] : []), ...(module.shadowSlots ?? [])];
  return slots.flatMap(({ address, length }): Finding[] => {
    const span = hashedSpans(module).find((hashed) => overlaps(hashed, spanAt(address, length)));
    if (!span) return [];
    const message =
      `the slot at ${hex(address)} lies inside the hashed range ${describeSpan(span)}, so writing a digest ` +
      'changes the digest and none can match. Link the object that holds the slot before or after the ' +
      "module's objects, not among them";
    return [{ code: 'slot-in-range', severity: 'error', message }];
  });
}
