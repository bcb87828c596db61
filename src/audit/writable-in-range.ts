import type { AddressRange, Image, ImageSymbol, Section, Segment } from '../image/image.js';
import { lengthOf, overlaps, take } from '../image/memory.js';
import type { Finding } from '../schemes/module.js';
import { symbolsWithin } from './locate.js';
import { hashedSpans, intersection, type Subject } from './rule.js';
import { count, describeSpan, listNames, MAX_LISTED } from './wording.js';

type Part = AddressRange & { readonly name: string };

function writableParts({ format, sections, segments, relro }: Image, span: AddressRange): Part[] {
  const partsOf = (regions: readonly (Section | Segment)[]): Part[] =>
    regions
      .filter((region) => region.writable && overlaps(region, span))
      .map((region) => ({ name: region.name, ...intersection(region, span) }))
      .filter(({ start, end }) => !relro || start < relro.start || end > relro.end);
  if (sections.length === 0) return partsOf(segments);
  const named = partsOf(sections);
  if (named.length > 0 || format !== 'elf') return named;
  // An ELF section header cannot make data constant. But where a linker put everything, code too, into one
  // writable segment, nothing else tells variables from constants.
  return partsOf(segments.filter(({ executable }) => !executable));
}

/** A variable in a range passes until something sets it before the check. */
export function writableInRange({ image, module, symbols }: Subject): Finding[] {
  const parts = hashedSpans(module, (range) => range.writableByDesign).flatMap((span) =>
    writableParts(image, span),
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
