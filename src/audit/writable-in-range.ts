import type { ImageSymbol } from '../image/image.js';
import { lengthOf, overlaps, take } from '../image/memory.js';
import type { Finding } from '../schemes/module.js';
import { symbolsWithin } from './locate.js';
import { hashedSpans, intersection, type Subject } from './rule.js';
import { count, describeSpan, listNames, MAX_LISTED } from './wording.js';

/** A variable in a range passes until something sets it before the check. */
export function writableInRange({ image, module, symbols }: Subject): Finding[] {
  // Sections tell variables from constants even where a linker put both into one writable segment.
  const regions = image.sections.length > 0 ? image.sections : image.segments;
  const parts = hashedSpans(module, (range) => range.writableByDesign).flatMap((span) =>
    regions
      .filter((region) => region.writable && overlaps(region, span))
      .map((region) => ({ name: region.name, ...intersection(region, span) })),
  );
  if (parts.length === 0) return [];

  function* variables(): Generator<ImageSymbol> {
    for (const symbol of symbolsWithin(image, symbols, parts)) if (symbol.kind !== 'function') yield symbol;
  }
  const names = [...new Set(take(variables(), MAX_LISTED).map(({ name }) => name))];
  const size = parts.reduce((sum, part) => sum + lengthOf(part), 0);
  const where = listNames(parts, (part) => `${part.name} (${describeSpan(part)})`);
  const message =
    `the hashed ranges cover ${count(size, 'writable byte')} in ${where}` +
    `${names.length > 0 ? `, such as ${names.join(', ')}` : ''}. The self-test fails once any of them ` +
    'changes. Make them const, or place them outside the markers';
  return [{ code: 'writable-in-range', severity: 'warning', message }];
}
