import type { AddressRange, Image, SymbolTable } from '../image/image.js';
import { overlaps } from '../image/memory.js';
import type { Finding, Module, Range } from '../schemes/module.js';
import { hashedRanges } from '../schemes/recipe.js';

export interface Subject {
  readonly image: Image;
  readonly module: Module;
  readonly symbols: SymbolTable;
  /** The other copies of the same scheme's module in this image. */
  readonly copies?: readonly Module[] | undefined;
}

export type Rule = (subject: Subject) => Finding[];

export function intersection(a: AddressRange, b: AddressRange): AddressRange {
  return { start: a.start > b.start ? a.start : b.start, end: a.end < b.end ? a.end : b.end };
}

/**
 * The runs of memory that are really hashed: without a hole, and with what a merge adds. None if
 * the ranges are not certain, since a finding must not rest on a guess.
 */
export function hashedSpans(
  { recipe, ranges }: Module,
  isExempt?: (range: Range) => unknown,
): AddressRange[] {
  const exempt = isExempt ? ranges.filter(isExempt) : [];
  return (recipe ? hashedRanges(recipe) : []).filter(
    (span) => span.start < span.end && !exempt.some((range) => overlaps(range, span)),
  );
}
