import type { Analysis } from '../../analysis/analyze.js';
import { firstFrom } from '../../audit/locate.js';
import type { AddressRange, Image } from '../../image/image.js';
import { addressOfOffset, contains, fileOffsetOf, lengthOf, spanAt } from '../../image/memory.js';
import { Reader } from '../../io/reader.js';
import { hashedFileSpans, hashedRanges } from '../../schemes/recipe.js';
import type { AlignedRange } from './align.js';
import { namesAt } from './names.js';
import { both } from './pair.js';
import type { Pair, RangeDiff } from './report.js';
import { compareRange, type Comparison } from './runs.js';

/** Compares modules whose check hashes the file as it is stored. Tables and headers count there, so no address is followed. */

export function hashesFile({ module: { recipe } }: Analysis): boolean {
  return recipe !== undefined && hashedFileSpans(recipe).length > 0;
}

/** An image whose addresses are the file's offsets. */
function asStored(image: Image): Image {
  const reader = new Reader(image.reader.source, image.layout);
  const access = { readable: true, writable: false, executable: false };
  return {
    ...image,
    reader,
    segments: [{ name: 'file', ...spanAt(0n, reader.size), offset: 0, fileSize: reader.size, ...access }],
  };
}

/** By offset, in order. */
function hashedOffsets({ image, module: { recipe } }: Analysis): AddressRange[] {
  const stored = (recipe ? hashedFileSpans(recipe) : []).map(({ offset, length }) =>
    spanAt(BigInt(offset), length),
  );
  const loaded = (recipe ? hashedRanges(recipe) : []).flatMap((range) => {
    const offset = fileOffsetOf(image, range.start);
    return offset === undefined ? [] : spanAt(BigInt(offset), lengthOf(range));
  });
  return [...stored, ...loaded].sort((x, y) => Number(x.start - y.start));
}

function namedRanges(
  { module: { fileRanges = [] } }: Analysis,
  hashed: readonly AddressRange[],
): Map<string, AddressRange> {
  const whole = { start: hashed[0]?.start ?? 0n, end: hashed.at(-1)?.end ?? 0n };
  const ranges = new Map<string, AddressRange>(fileRanges.length === 0 ? [['file', whole]] : []);
  for (const { name, offset, length } of fileRanges) {
    ranges.set(ranges.has(name) ? `${name} (${ranges.size + 1})` : name, spanAt(BigInt(offset), length));
  }
  return ranges;
}

export function compareFileSpans(sides: Pair<Analysis>, maxRuns: number): RangeDiff[] {
  const hashed = both(sides, hashedOffsets);
  const starts = both(hashed, (spans) => spans.map(({ start }) => start));
  const isHashed = (side: 'a' | 'b', offset: bigint): boolean => {
    const span = hashed[side][firstFrom(starts[side], offset + 1n) - 1];
    return span !== undefined && contains(span, offset);
  };
  const comparison: Comparison = {
    images: both(sides, ({ image }) => asStored(image)),
    explainer: {
      explainByte: ({ a, b }) =>
        isHashed('a', a) || isHashed('b', b) ? { verdict: 'different', length: 1 } : undefined,
      explainSurplus: () => ({ verdict: 'different' }),
    },
    redirections: [],
    name(side, offsets) {
      const addresses = offsets.map((offset) => addressOfOffset(sides[side].image, Number(offset)) ?? -1n);
      const names = namesAt(
        sides[side],
        addresses.filter((address) => address >= 0n),
      );
      return new Map(
        offsets.flatMap((offset, index) => {
          const name = names.get(addresses[index] ?? -1n);
          return name === undefined ? [] : [[offset, name] as const];
        }),
      );
    },
    maxRuns,
  };
  const named = both(sides, (analysis, side) => namedRanges(analysis, hashed[side]));
  return [...new Set([...named.a.keys(), ...named.b.keys()])].map((name) => {
    const { a, b } = both(named, (ranges) => ranges.get(name));
    const range: AlignedRange = { name, a, b, pieces: a && b ? [{ a, b }] : [] };
    return compareRange(comparison, range);
  });
}
