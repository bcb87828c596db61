import type { ImageReport, InspectedModule } from '../../src/index.js';
import { hex } from '../numbers.js';
import { styled, type Line, type Style } from './terminal.js';

const CELLS = 64;

interface Extent {
  readonly offset: number;
  readonly length: number;
}

/** Even the smallest extent gets a cell. */
function cellsOf(image: Extent, { offset, length }: Extent): [from: number, to: number] {
  const cellAt = (at: number): number =>
    Math.min(Math.floor(((at - image.offset) * CELLS) / image.length), CELLS - 1);
  return [cellAt(offset), cellAt(offset + Math.max(length, 1) - 1) + 1];
}

function segmentCells(image: ImageReport): string {
  const cells = Array<string>(CELLS).fill('.');
  const letterOf = (access: string): string => ['x', 'w'].find((letter) => access.includes(letter)) ?? 'r';
  for (const segment of image.segments) cells.fill(letterOf(segment.access), ...cellsOf(image, segment));
  return cells.join('');
}

/** The image from left to right, with a row for each range so that small ones cannot hide each other. */
export function drawMap(image: ImageReport, { ranges, slot }: InspectedModule, labelWidth: number): Line[] {
  const row = (label: string, extent: Extent, mark: string, style: Style): Line => {
    const [from, to] = cellsOf(image, extent);
    const [before, after] = [' '.repeat(from), ' '.repeat(CELLS - to)];
    return [label.padEnd(labelWidth), '|', before, styled(style, mark.repeat(to - from)), after, '|'];
  };
  const [start, end] = [hex(image.offset), hex(image.offset + image.length)];
  const legend = 'x code  r read-only  w data  . not loaded';
  const spare = CELLS + 2 - start.length - legend.length - end.length;
  const scale = `${start}${' '.repeat(spare >> 1)}${legend}${' '.repeat(spare - (spare >> 1))}${end}`;
  return [
    [styled('bold', 'Map'.padEnd(labelWidth)), styled('dim', scale)],
    ['file'.padEnd(labelWidth), '|', styled('dim', segmentCells(image)), '|'],
    ...ranges.flatMap(({ name, offset, length }) =>
      offset === null || length < 0 ? [] : [row(name, { offset, length }, '#', 'cyan')],
    ),
    ...(slot ? [row('slot', slot, 'S', 'magenta')] : []),
  ];
}
