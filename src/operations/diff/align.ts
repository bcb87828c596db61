import type { Analysis } from '../../analysis/analyze.js';
import { symbolsWithin } from '../../audit/locate.js';
import { hashedSpans } from '../../audit/rule.js';
import type { AddressRange } from '../../image/image.js';
import { overlaps } from '../../image/memory.js';
import type { Pair } from './report.js';

/** Runs of the two files' memory that stand for each other, compared from their starts. */
export type Piece = Pair<AddressRange>;

export interface AlignedRange {
  readonly name: string;
  readonly a: AddressRange | undefined;
  readonly b: AddressRange | undefined;
  /** They cover both sides, in order. None if a side is missing. */
  readonly pieces: readonly Piece[];
}

/** More symbols than this cost more memory than a finer alignment is worth. */
const MAX_ANCHORS = 100_000;

/** Merged ranges are one span, and a range with a hole is two. */
function namedSpans({ module }: Analysis): Map<string, AddressRange> {
  const spans = new Map<string, AddressRange>();
  for (const span of hashedSpans(module)) {
    const base = module.ranges.flatMap((range) => (overlaps(range, span) ? range.name : [])).join('+');
    let name = base;
    for (let part = 2; spans.has(name); part++) name = `${base} (${part})`;
    spans.set(name, span);
  }
  return spans;
}

/** The addresses of the names that stand for just one place in `span`. */
function uniqueNames({ image, symbols }: Analysis, span: AddressRange): Map<string, bigint> {
  const names = new Map<string, bigint>();
  const repeated = new Set<string>();
  for (const { name, address } of symbolsWithin(image, symbols, [span])) {
    if ((names.get(name) ?? address) !== address) repeated.add(name);
    if (names.set(name, address).size > MAX_ANCHORS) return new Map();
  }
  for (const name of repeated) names.delete(name);
  return names;
}

/** The longest chain of `anchors` (sorted by `a`) that rises in `b` too, by patience sorting. */
function longestChain(anchors: readonly Pair<bigint>[]): Pair<bigint>[] {
  interface Link {
    readonly anchor: Pair<bigint>;
    readonly previous: Link | undefined;
  }
  const ends: Link[] = [];
  for (const anchor of anchors) {
    let low = 0;
    for (let high = ends.length; low < high;) {
      const middle = (low + high) >>> 1;
      if ((ends[middle]?.anchor.b ?? 0n) < anchor.b) low = middle + 1;
      else high = middle;
    }
    ends[low] = { anchor, previous: ends[low - 1] };
  }
  const chain: Pair<bigint>[] = [];
  for (let link = ends.at(-1); link; link = link.previous) chain.push(link.anchor);
  return chain.reverse();
}

/** Cuts at the symbols where the two sides slip, so that one function that grew does not shift all the rest. */
function cutAtSymbols(sides: Pair<Analysis>, { a, b }: Piece): Piece[] {
  const inB = uniqueNames(sides.b, b);
  const common = [...uniqueNames(sides.a, a)].flatMap(([name, address]) => {
    const other = inB.get(name);
    return other === undefined ? [] : { a: address, b: other };
  });
  const pieces: Piece[] = [];
  let from = { a: a.start, b: b.start };
  const cutAt = (to: Pair<bigint>): void => {
    pieces.push({ a: { start: from.a, end: to.a }, b: { start: from.b, end: to.b } });
    from = to;
  };
  for (const anchor of longestChain(common.sort((x, y) => Number(x.a - y.a || y.b - x.b)))) {
    if (anchor.b - anchor.a !== from.b - from.a) cutAt(anchor);
  }
  cutAt({ a: a.end, b: b.end });
  return pieces;
}

/** Lines up what two modules hash: by range, and within a range by the symbols that both files have. */
export function align(sides: Pair<Analysis>, bySymbol: boolean): AlignedRange[] {
  const [spansA, spansB] = [namedSpans(sides.a), namedSpans(sides.b)];
  return [...new Set([...spansA.keys(), ...spansB.keys()])].map((name) => {
    const [a, b] = [spansA.get(name), spansB.get(name)];
    if (!a || !b) return { name, a, b, pieces: [] };
    return { name, a, b, pieces: bySymbol ? cutAtSymbols(sides, { a, b }) : [{ a, b }] };
  });
}
