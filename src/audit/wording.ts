import type { AddressRange } from '../image/image.js';
import { hex } from '../io/errors.js';

export const MAX_LISTED = 3;

/** `1 byte`, `4,752 bytes`. Without Intl, which takes milliseconds to start. */
export function count(amount: number, noun: string, plural = `${noun}s`): string {
  return `${String(amount).replace(/\B(?=(\d{3})+$)/g, ',')} ${amount === 1 ? noun : plural}`;
}

/** `a, b, c and 4 more`. Only the items that are shown get described. */
export function listNames<T>(
  items: readonly T[],
  describe: (item: T) => string,
  total = items.length,
): string {
  const names = items.slice(0, MAX_LISTED).map(describe);
  if (total > names.length) names.push(count(total - names.length, 'more', 'more'));
  const last = names.pop() ?? '';
  return names.length > 0 ? `${names.join(', ')} and ${last}` : last;
}

export function describeSpan({ start, end }: AddressRange): string {
  return `${hex(start)}-${hex(end)}`;
}
