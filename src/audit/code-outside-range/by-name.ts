import type { AddressRange, ImageSymbol, SymbolTable } from '../../image/image.js';
import { IncorekitError } from '../../io/errors.js';
import { atItsCode, symbolsWithin } from '../locate.js';
import { hashedSpans, type Subject } from '../rule.js';

/** gcc and clang move a function's unlikely paths into `NAME.cold` or `NAME.cold.N`. */
const COLD_PART = /\.cold(\.\d+)?$/;
const COLD_FRAGMENT = '.cold';
/** Each name that is looked up costs a pass over the string table. */
const MAX_LOOKED_UP = 32;

/** A program with too many such names to hold must still be verified. */
function findIfFew(
  symbols: SymbolTable,
  fragments: readonly string[],
  unwanted?: AddressRange,
): ImageSymbol[] | undefined {
  try {
    return symbols.find(fragments, unwanted);
  } catch (error) {
    if (error instanceof IncorekitError && error.code === 'limit-exceeded') return undefined;
    throw error;
  }
}

function parentOf({ name }: ImageSymbol): string {
  return name.replace(COLD_PART, '');
}

/** Those of `parts` that were split from a hashed function. */
function coldPartsOfHashed(
  { image, module, symbols }: Subject,
  parts: readonly ImageSymbol[],
  isOutside: (address: bigint) => boolean,
): ImageSymbol[] {
  if (parts.length === 0) return [];
  const parents = new Set(parts.map(parentOf));
  const hashed = new Set<string>();
  for (const { name } of symbolsWithin(image, symbols, hashedSpans(module))) {
    if (parents.has(name) && hashed.size < MAX_LOOKED_UP) hashed.add(name);
  }
  if (hashed.size === 0) return [];
  // A library may have its own copy of a static function of the module, and the part may be that one's.
  const namesakes = (findIfFew(symbols, [...hashed]) ?? []).filter((symbol) =>
    isOutside(atItsCode(image, symbol).address),
  );
  const copiesOf = (wanted: string): number => namesakes.filter(({ name }) => name === wanted).length;
  return parts.filter((part) => hashed.has(parentOf(part)) && copiesOf(part.name) > copiesOf(parentOf(part)));
}

/** Leaves out the functions that this module has too: those are another copy's, whether or not it was found. */
function withoutNamesakes(
  { image, module, symbols }: Subject,
  outside: readonly ImageSymbol[],
): ImageSymbol[] {
  if (outside.length === 0) return [];
  const names = new Set(outside.map(({ name }) => name));
  for (const { name } of symbolsWithin(image, symbols, hashedSpans(module))) names.delete(name);
  return outside.filter(({ name }) => names.has(name));
}

/** Functions outside the hashed ranges whose names show that they belong inside. */
export function escapedByName(subject: Subject, isOutside: (address: bigint) => boolean): ImageSymbol[] {
  const { image, module, symbols } = subject;
  // A name does not say whose a function is, and it may lie in a copy whose ranges are not known.
  if (subject.copies?.some((copy) => !copy.recipe)) return [];
  const own = module.functionNameFragments ?? [];
  // The first span is the text, which holds nearly all such names in a sound file.
  const [text] = hashedSpans(module);
  const outside = (findIfFew(symbols, [...own, COLD_FRAGMENT], text) ?? findIfFew(symbols, own, text) ?? [])
    .map((symbol) => atItsCode(image, symbol))
    .filter(({ kind, address }) => kind !== 'object' && isOutside(address));
  const isOwn = (symbol: ImageSymbol): boolean => module.ownsFunction?.(parentOf(symbol)) ?? false;
  const parts = outside.filter((symbol) => COLD_PART.test(symbol.name) && !isOwn(symbol));
  return [
    ...withoutNamesakes(subject, outside.filter(isOwn)),
    ...coldPartsOfHashed(subject, parts, isOutside),
  ];
}
