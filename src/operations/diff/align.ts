import type { Analysis } from '../../analysis/analyze.js';
import { firstFrom } from '../../audit/locate.js';
import { hashedSpans } from '../../audit/rule.js';
import type { AddressRange, Image } from '../../image/image.js';
import {
  contains,
  lengthOf,
  overlaps,
  readMemory,
  sectionAt,
  segmentAt,
  spanAt,
} from '../../image/memory.js';
import { anchorsByContent, anchorsByName } from './anchors.js';
import type { Pair } from './report.js';

/** Runs of the two files that stand for each other, compared from their starts. One may have a surplus at its end. */
export type Piece = Pair<AddressRange>;

export interface AlignedRange {
  readonly name: string;
  readonly a: AddressRange | undefined;
  readonly b: AddressRange | undefined;
  /** They cover both sides, in order. None if a side is missing. */
  readonly pieces: readonly Piece[];
}

/** A longer piece is not searched for the place where it slips. */
const MAX_SEARCHED = 16 * 1024 * 1024;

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

/** Cuts round each place where the two sides slip, so that one function that grew does not shift all the rest. */
function cutAt({ a, b }: Piece, anchors: readonly Pair<bigint>[]): Piece[] {
  const pieces: Piece[] = [];
  let from = { a: a.start, b: b.start };
  let last = from;
  const cut = (to: Pair<bigint>): void => {
    if (to.a > from.a || to.b > from.b)
      pieces.push({ a: { start: from.a, end: to.a }, b: { start: from.b, end: to.b } });
    from = to;
  };
  for (const anchor of [...anchors, { a: a.end, b: b.end }]) {
    if (anchor.b - anchor.a !== last.b - last.a) [last, anchor].forEach(cut);
    last = anchor;
  }
  cut(last);
  return pieces;
}

function contentOf(images: Pair<Image>, piece: Piece): Pair<Buffer> | undefined {
  const [lengthA, lengthB] = [lengthOf(piece.a), lengthOf(piece.b)];
  if (lengthA === lengthB || Math.max(lengthA, lengthB) > MAX_SEARCHED) return undefined;
  const [a, b] = [readMemory(images.a, piece.a.start, lengthA), readMemory(images.b, piece.b.start, lengthB)];
  return a && b && { a, b };
}

/** Puts the surplus where the fewest other bytes then differ; of equal places, the last. */
function placeSurplus(images: Pair<Image>, piece: Piece): Piece[] {
  const content = contentOf(images, piece);
  if (!content) return [piece];
  const { a, b } = content;
  const common = Math.min(a.length, b.length);
  let best = { at: 0, gain: 0 };
  for (let at = 0, gain = 0; at < common; at++) {
    gain += Number(a[at] === b[at]) - Number(a[at + a.length - common] === b[at + b.length - common]);
    if (gain >= best.gain) best = { at: at + 1, gain };
  }
  const rest = common - best.at;
  if (rest === 0) return [piece];
  const tail = { a: spanAt(piece.a.end - BigInt(rest), rest), b: spanAt(piece.b.end - BigInt(rest), rest) };
  return [
    { a: { start: piece.a.start, end: tail.a.start }, b: { start: piece.b.start, end: tail.b.start } },
    tail,
  ];
}

function cutUp(sides: Pair<Analysis>, whole: Piece): Piece[] {
  const images = { a: sides.a.image, b: sides.b.image };
  return cutAt(whole, anchorsByName(sides, whole))
    .flatMap((piece) => {
      const content = contentOf(images, piece);
      return content
        ? cutAt(piece, anchorsByContent({ a: piece.a.start, b: piece.b.start }, content))
        : piece;
    })
    .flatMap((piece) => placeSurplus(images, piece));
}

/** Lines up what two modules hash: by range, and within a range by symbols and then by content. */
export class Alignment {
  readonly ranges: readonly AlignedRange[];
  private readonly pieces: readonly Piece[];
  private readonly starts: readonly bigint[];
  private readonly slipping: readonly AddressRange[];
  private readonly image: Image;

  /** With `areEqual`, the bytes are equal whatever the symbols say. */
  constructor(sides: Pair<Analysis>, areEqual: boolean) {
    const [spansA, spansB] = [namedSpans(sides.a), namedSpans(sides.b)];
    this.image = sides.a.image;
    this.ranges = [...new Set([...spansA.keys(), ...spansB.keys()])].map((name) => {
      const [a, b] = [spansA.get(name), spansB.get(name)];
      if (!a || !b) return { name, a, b, pieces: [] };
      return { name, a, b, pieces: areEqual ? [{ a, b }] : cutUp(sides, { a, b }) };
    });
    this.pieces = this.ranges
      .flatMap(({ pieces }) => pieces.filter(({ a }) => a.start < a.end))
      .sort((x, y) => Number(x.a.start - y.a.start));
    this.starts = this.pieces.map(({ a }) => a.start);
    this.slipping = this.ranges.flatMap(({ a, pieces }) =>
      a && pieces.some((piece) => lengthOf(piece.a) !== lengthOf(piece.b)) ? a : [],
    );
  }

  /** Where a hashed byte of A, or the end of a range, is in B. */
  inB(address: bigint): bigint | undefined {
    const piece = this.pieces[firstFrom(this.starts, address + 1n) - 1];
    if (piece?.a.end === address) return this.ranges.find(({ a }) => a?.end === address)?.b?.end;
    const other = piece && contains(piece.a, address) ? address - piece.a.start + piece.b.start : undefined;
    return piece && other !== undefined && other < piece.b.end ? other : undefined;
  }

  /** Where a hashed byte of B is in A. Slow. */
  inA(address: bigint): bigint | undefined {
    const piece = this.pieces.find(({ b }) => contains(b, address));
    return piece && address - piece.b.start + piece.a.start;
  }

  /** Whether a linker may have rearranged the bytes round an address of A: merged constants, or RISC-V code. */
  isLoose(address: bigint): boolean {
    if (!this.slipping.some((range) => contains(range, address))) return false;
    return (
      this.image.cpu === 'riscv' ||
      !(sectionAt(this.image, address) ?? segmentAt(this.image, address))?.executable
    );
  }
}
