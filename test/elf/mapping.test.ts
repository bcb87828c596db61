import { expect, test } from 'vitest';
import { mapInOrder } from '../../src/elf/mapping.js';
import type { Segment } from '../../src/image/image.js';

function segment(name: string, start: number, size: number, offset: number, more = {}): Segment {
  const access = { readable: true, writable: false, executable: false };
  return {
    name,
    start: BigInt(start),
    end: BigInt(start + size),
    offset,
    fileSize: size,
    ...access,
    ...more,
  };
}

function mapped(...segments: Segment[]): string[] {
  return mapInOrder(segments, 0x10000)
    .toSorted((a, b) => Number(a.start - b.start))
    .map(
      ({ name, start, end, offset, fileSize }) =>
        `${name} ${[start, end, offset, fileSize].map((n) => n.toString(16)).join(' ')}`,
    );
}

test('a later segment replaces whole pages of an earlier one', () => {
  expect(mapped(segment('a', 0x1000, 0x3000, 0), segment('b', 0x2010, 0x10, 0x8010))).toEqual([
    'a 1000 2000 0 1000',
    'b 2000 3000 8000 1000',
    'a 3000 4000 2000 1000',
  ]);
});

test('the rest of a page that ends in zeros is zero', () => {
  const zeros = segment('b', 0x1000, 0x20, 0x8000, { fileSize: 0x10 });
  expect(mapped(segment('a', 0x1000, 0x1000, 0), zeros)).toEqual(['b 1000 2000 8000 10']);
});

test('segments that share a page of the file keep their bounds', () => {
  expect(mapped(segment('a', 0x1000, 0x10, 0), segment('b', 0x1010, 0x10, 0x10))).toEqual([
    'a 1000 1010 0 10',
    'b 1010 1020 10 10',
  ]);
});

test('segments that are not aligned to pages replace only their own bytes', () => {
  expect(mapped(segment('a', 0x1000, 0x20, 0x100), segment('b', 0x1010, 0x20, 0x200))).toEqual([
    'a 1000 1010 100 10',
    'b 1010 1030 200 20',
  ]);
});
