import type { AddressRange, Image, ImageSymbol, SymbolTable } from '../image/image.js';
import { contains, sectionAt, segmentAt } from '../image/memory.js';
import { readPointer } from '../image/pointers.js';
import { hex } from '../io/errors.js';

/** The symbol with the address of its code, which on ppc64 ELFv1 is in its descriptor. */
export function atItsCode(image: Image, symbol: ImageSymbol): ImageSymbol {
  if (!image.usesFunctionDescriptors || symbol.kind !== 'function') return symbol;
  if (segmentAt(image, symbol.address)?.executable) return symbol;
  return { ...symbol, address: readPointer(image, symbol.address) ?? symbol.address };
}

/** The symbols whose code or data starts in one of a few ranges, in no order and perhaps twice. */
export function* symbolsWithin(
  image: Image,
  symbols: SymbolTable,
  ranges: readonly AddressRange[],
): Generator<ImageSymbol> {
  for (const listed of symbols.all(image.usesFunctionDescriptors ? undefined : ranges)) {
    const symbol = atItsCode(image, listed);
    if (ranges.some((range) => contains(range, symbol.address))) yield symbol;
  }
}

/** The index of the first of `sorted` that is not below `address`. */
export function firstFrom(sorted: readonly bigint[], address: bigint): number {
  let low = 0;
  for (let high = sorted.length; low < high;) {
    const middle = (low + high) >>> 1;
    if ((sorted[middle] ?? 0n) < address) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The later symbol; of two at one address, the one that is more than a label, then the public one. */
function isCloser(symbol: ImageSymbol, other: ImageSymbol | undefined): boolean {
  if (!other || symbol.address !== other.address) return !other || symbol.address > other.address;
  const rank = ({ size, local }: ImageSymbol): number => (size > 0 ? 2 : 0) + (local ? 0 : 1);
  return rank(symbol) === rank(other) ? symbol.name < other.name : rank(symbol) > rank(other);
}

export function regionAt(image: Image, address: bigint): AddressRange | undefined {
  return sectionAt(image, address) ?? segmentAt(image, address);
}

/** A symbol with no size reaches to the next, unless the table has only exports and so misses some. */
function covers(image: Image, symbol: ImageSymbol, address: bigint, isComplete: boolean): boolean {
  if (symbol.size > 0) return address < symbol.address + BigInt(symbol.size);
  if (!isComplete) return address === symbol.address;
  return regionAt(image, symbol.address) === regionAt(image, address);
}

/** The symbol that each address lies in, where there is one. One pass, whose memory follows `addresses`. */
export function symbolsAt(
  image: Image,
  symbols: SymbolTable,
  addresses: Iterable<bigint>,
): Map<bigint, ImageSymbol> {
  const sorted = [...new Set(addresses)].sort((a, b) => (a < b ? -1 : 1));
  const found = new Map<bigint, ImageSymbol>();
  const [first, last] = [sorted[0], sorted.at(-1)];
  if (first === undefined || last === undefined) return found;
  const span = { start: regionAt(image, first)?.start ?? first, end: last + 1n };
  const closest: (ImageSymbol | undefined)[] = sorted.map(() => undefined);
  let hasLocals = false;
  for (const symbol of symbolsWithin(image, symbols, [span])) {
    hasLocals ||= symbol.local;
    const index = firstFrom(sorted, symbol.address);
    if (isCloser(symbol, closest[index])) closest[index] = symbol;
  }
  let symbol: ImageSymbol | undefined;
  sorted.forEach((address, index) => {
    symbol = closest[index] ?? symbol;
    if (symbol && covers(image, symbol, address, hasLocals)) found.set(address, symbol);
  });
  return found;
}

/** `name+0x10`, or the bare address without a symbol. */
export function describeAddress(address: bigint, symbol: ImageSymbol | undefined): string {
  if (!symbol) return hex(address);
  return address === symbol.address ? symbol.name : `${symbol.name}+${hex(address - symbol.address)}`;
}
