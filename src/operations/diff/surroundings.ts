import type { Analysis } from '../../analysis/analyze.js';
import { codeRanges } from '../../arch/survey.js';
import { hashedSpans } from '../../audit/rule.js';
import type { AddressRange } from '../../image/image.js';
import { contains, spanAt, storedPart } from '../../image/memory.js';
import { differingOffsets } from './runs.js';
import type { Pair } from './report.js';

/** Compares what lies outside the two modules. */

function describeSpans(spans: readonly AddressRange[]): string {
  return spans.map(({ start, end }) => `${start}-${end}`).join();
}

/** Whether the files have one layout, and the same code and variables outside the module. */
export function isRestEqual({ a, b }: Pair<Analysis>): boolean {
  const layoutOf = ({ image, module }: Analysis): string =>
    describeSpans([...image.segments, ...hashedSpans(module)]);
  if (layoutOf(a) !== layoutOf(b)) return false;
  const slots = [a, b].flatMap(({ module: { slot } }) => (slot ? spanAt(slot.address, slot.length) : []));
  const exempt = [...hashedSpans(a.module), ...slots];
  const variables = a.image.segments.filter(({ writable }) => writable).map(storedPart);
  for (const span of [...codeRanges(a.image), ...variables]) {
    for (const offset of differingOffsets({ a: a.image, b: b.image }, { a: span, b: span })) {
      if (!exempt.some((range) => contains(range, span.start + BigInt(offset)))) return false;
    }
  }
  return true;
}

/** Whether each slot that the loader fills from another image has the same name in both files. */
export function hasSameImports({ a, b }: Pair<Analysis>): boolean {
  const [inA, inB] = [a, b].map(({ image }) => {
    const slots: string[] = [];
    for (const { kind, address, symbol } of image.relocations())
      if (kind === 'import') slots.push(`${address} ${symbol}`);
    return slots.join();
  });
  return inA === inB;
}
