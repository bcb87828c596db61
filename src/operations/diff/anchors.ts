import type { Analysis } from '../../analysis/analyze.js';
import { symbolsWithin } from '../../audit/locate.js';
import type { AddressRange } from '../../image/image.js';
import type { Pair } from './report.js';

/** Places that stand for each other in two ranges whose contents have slipped. */

/** More than this cost more memory than a finer alignment is worth. */
const MAX_ANCHORS = 100_000;
/** How many bytes make a place recognisable. */
const WINDOW = 24;
const STRIDE = 16;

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

/** The longest chain of `anchors` that rises in both files, by patience sorting. */
function longestChain(anchors: readonly Pair<bigint>[]): Pair<bigint>[] {
  interface Link {
    readonly anchor: Pair<bigint>;
    readonly previous: Link | undefined;
  }
  const ends: Link[] = [];
  for (const anchor of anchors.toSorted((x, y) => Number(x.a - y.a || y.b - x.b))) {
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

export function anchorsByName(sides: Pair<Analysis>, { a, b }: Pair<AddressRange>): Pair<bigint>[] {
  const inB = uniqueNames(sides.b, b);
  return longestChain(
    [...uniqueNames(sides.a, a)].flatMap(([name, address]) => {
      const other = inB.get(name);
      return other === undefined ? [] : { a: address, b: other };
    }),
  );
}

function fingerprint(bytes: Buffer, at: number): number {
  let hash = 0;
  for (let next = at; next < at + WINDOW; next += 4)
    hash = Math.imul(hash ^ (hash >>> 15) ^ bytes.readInt32LE(next), 0x2c1b3c6d);
  return hash;
}

/** Runs of bytes that occur once in each. One that no neighbour agrees with is taken for chance. */
export function anchorsByContent(starts: Pair<bigint>, { a, b }: Pair<Buffer>): Pair<bigint>[] {
  const places = new Map<number, { inA: number[]; inB: number[] }>();
  for (let at = 0; at + WINDOW <= a.length && places.size < MAX_ANCHORS; at += STRIDE) {
    places.set(fingerprint(a, at), { inA: [], inB: [] });
  }
  for (const [bytes, side] of [[a, 'inA'] as const, [b, 'inB'] as const]) {
    for (let at = 0; at + WINDOW <= bytes.length; at++) {
      const found = places.get(fingerprint(bytes, at))?.[side];
      if (found && found.length < 2) found.push(at);
    }
  }
  const chain = longestChain(
    [...places.values()].flatMap(({ inA: [x, ...moreX], inB: [y, ...moreY] }) => {
      if (x === undefined || y === undefined || moreX.length + moreY.length > 0) return [];
      return a.compare(b, y, y + WINDOW, x, x + WINDOW) === 0
        ? { a: starts.a + BigInt(x), b: starts.b + BigInt(y) }
        : [];
    }),
  );
  const shiftAt = (index: number): bigint | undefined => chain[index] && chain[index].b - chain[index].a;
  return chain.filter(
    (_, index) => shiftAt(index) === shiftAt(index - 1) || shiftAt(index) === shiftAt(index + 1),
  );
}
