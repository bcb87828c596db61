import type { Image } from '../../image/image.js';
import { Reader } from '../../io/reader.js';

/** The constants of a library, which tell how it checks itself. */

const MAX_TEXT_LENGTH = 120;
/** A string in a file may have this many namesakes before the search gives up. */
const MAX_HITS = 256;

export function fileOf(image: Image): Reader {
  return new Reader(image.reader.source);
}

function offsetsOf(file: Reader, text: string | Buffer): Generator<number> {
  return file.search(Buffer.from(text), 0, file.size, 'the file');
}

export function holds(file: Reader, text: string | Buffer): boolean {
  for (const offset of offsetsOf(file, text)) return offset >= 0;
  return false;
}

/** The matches of `pattern`, which is tried on the text from each place where `start` is. */
export function textsFrom(file: Reader, start: string, pattern: RegExp): RegExpExecArray[] {
  const found: RegExpExecArray[] = [];
  let hits = 0;
  for (const offset of offsetsOf(file, start)) {
    if (++hits > MAX_HITS) break;
    const bytes = file.bytes(offset, Math.min(MAX_TEXT_LENGTH, file.size - offset), 'a string');
    const match = pattern.exec(bytes.toString('latin1'));
    if (match) found.push(match);
  }
  return found;
}

/** The printable strings within `reach` bytes of the first `anchor`, the nearest first. */
export function stringsNear(file: Reader, anchor: string, reach: number): string[] {
  const [at] = offsetsOf(file, anchor);
  if (at === undefined) return [];
  const start = Math.max(0, at - reach);
  const text = file.bytes(start, Math.min(at + reach, file.size) - start, 'strings').toString('latin1');
  const distance = ({ index }: RegExpExecArray): number => Math.abs(start + index - at);
  return [...text.matchAll(/[ -~]+/g)].sort((a, b) => distance(a) - distance(b)).map(([string]) => string);
}
