import { checkLimit } from '../../io/errors.js';
import { CHUNK_SIZE } from '../../io/scratch.js';
import type { Allowance } from '../limits.js';
import { damaged, type ByteStream, type Chunks } from '../stream.js';
import type { Content } from './member.js';
import { BLOCK_SIZE, numberIn } from './tar-header.js';

/** GNU tar's sparse members: its old form, and versions 0.0, 0.1 and 1.0 in pax headers. */

const WHAT = 'the tar';
const MAX_MAP_NUMBERS = 1 << 21;

export interface SparseMap {
  readonly realSize: number;
  /** The offset and the length of each stored run, in turn. */
  readonly numbers: readonly number[];
}

/** Where a header and an extension block keep their runs. `isextended` follows the last. */
const OLD_GNU_HEADER = { sp: 386, isextended: 482, realsize: 483 };
const OLD_GNU_EXTENSION = { sp: 0, isextended: 504 };
const FIELD_SIZE = 12;

/** Reads the extension blocks that follow `header`. */
export function readOldGnuMap(header: Buffer, stream: ByteStream): SparseMap {
  const realSize = numberIn(header, OLD_GNU_HEADER.realsize, OLD_GNU_HEADER.realsize + FIELD_SIZE);
  const numbers: number[] = [];
  let [block, { sp, isextended }] = [header, OLD_GNU_HEADER];
  for (;;) {
    for (let at = sp; at < isextended && block[at] !== 0; at += FIELD_SIZE) {
      numbers.push(numberIn(block, at, at + FIELD_SIZE));
    }
    if (block[isextended] === 0) return { realSize, numbers };
    checkLimit('numbers in a sparse map', numbers.length, MAX_MAP_NUMBERS);
    [block, { sp, isextended }] = [stream.read(BLOCK_SIZE, WHAT), OLD_GNU_EXTENSION];
  }
}

/** Version 1.0 puts the map before the data: the count of runs, then their numbers, a line for each. */
function readMapInData(stream: ByteStream, storedSize: number): number[] {
  const numbers: number[] = [];
  let rest = '';
  for (let read = 0; numbers.length < 1 + 2 * (numbers[0] ?? 0); read += BLOCK_SIZE) {
    if (read + BLOCK_SIZE > storedSize || rest.length > BLOCK_SIZE)
      throw damaged(WHAT, 'a sparse map has no end');
    checkLimit('numbers in a sparse map', numbers.length, MAX_MAP_NUMBERS);
    const lines = (rest + stream.read(BLOCK_SIZE, WHAT).toString('latin1')).split('\n');
    rest = lines.pop() ?? '';
    numbers.push(...lines.map(Number));
  }
  return numbers.slice(1, 1 + 2 * (numbers[0] ?? 0));
}

/** `undefined` if the records do not describe a sparse member. */
export function readPaxMap(
  records: ReadonlyMap<string, string>,
  stream: ByteStream,
  storedSize: number,
): SparseMap | undefined {
  const realSize = records.get('GNU.sparse.realsize') ?? records.get('GNU.sparse.size');
  if (realSize === undefined) return undefined;
  const numbers =
    records.get('GNU.sparse.major') === '1'
      ? readMapInData(stream, storedSize)
      : (records.get('GNU.sparse.map')?.split(',').map(Number) ?? []);
  return { realSize: Number(realSize), numbers };
}

interface Run {
  /** The zeros before it. */
  readonly hole: number;
  readonly length: number;
}

/** The last run is empty, and its hole reaches the end of the file. */
function runsOf({ realSize, numbers }: SparseMap, storedSize: number): Run[] {
  const runs: Run[] = [];
  let [end, stored] = [0, 0];
  for (let index = 0; index <= numbers.length; index += 2) {
    const [offset = realSize, length = 0] = numbers.slice(index, index + 2);
    stored += length;
    if (!(Number.isSafeInteger(offset) && Number.isSafeInteger(length) && offset >= end && length >= 0))
      break;
    runs.push({ hole: offset - end, length });
    end = offset + length;
  }
  if (runs.length === numbers.length / 2 + 1 && stored <= storedSize) return runs;
  throw damaged(WHAT, 'a sparse map does not fit its member');
}

export function sparseContent(
  map: SparseMap,
  stream: ByteStream,
  storedSize: number,
  allowance: Allowance,
): Content {
  const runs = runsOf(map, storedSize);
  return {
    size: map.realSize,
    peek(length) {
      const head = Buffer.alloc(Math.min(length, map.realSize));
      const stored = stream.peek(Math.min(length, storedSize));
      let [at, from] = [0, 0];
      for (const run of runs) {
        if ((at += run.hole) >= head.length || from >= stored.length) break;
        stored.copy(head, at, from, (from += run.length));
        at += run.length;
      }
      return head;
    },
    *chunks(): Chunks {
      const zeros = Buffer.alloc(Math.min(CHUNK_SIZE, map.realSize));
      for (const { hole, length } of runs) {
        allowance.charge(hole);
        for (let left = hole; left > 0; left -= zeros.length)
          yield zeros.subarray(0, Math.min(left, zeros.length));
        yield* stream.chunks(length, WHAT);
      }
    },
  };
}
