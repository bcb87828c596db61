import { closeSync, existsSync, openSync } from 'node:fs';
import { StringDecoder } from 'node:string_decoder';
import { readSome } from '../../io/descriptor.js';
import { IncorekitError } from '../../io/errors.js';
import { readError } from '../../io/system-errors.js';
import { toBytePath, type BytePath } from '../../tree/names.js';

const STDIN = 0;
const BLOCK_SIZE = 64 * 1024;
/** More than any system allows in a path, so a list in which no NUL comes this early has none. */
const LONGEST_PATH = 4096 * 4;
const UTF8_BOM = '\xef\xbb\xbf';

/** Fills a block, unless the input ends first. */
function readBlock(descriptor: number, size: number): Buffer {
  const block = Buffer.allocUnsafe(size);
  let filled = 0;
  for (let count = -1; count !== 0 && filled < size; filled += count) {
    count = readSome(descriptor, block.subarray(filled));
  }
  return block.subarray(0, filled);
}

/** PowerShell's `>` writes UTF-16. Without its mark, two NULs near the start cannot be two separators. */
function utf16Order(start: Buffer): 'little' | 'big' | undefined {
  const [a, b, c, d, e, f] = start;
  if (a === 0xff && b === 0xfe) return 'little';
  if (a === 0xfe && b === 0xff) return 'big';
  if (a === 0 && b && c === 0 && d) return 'big';
  const endsInNul = start.length < BLOCK_SIZE && start.at(-1) === 0 && !start.includes('\n');
  // Unless the names are one letter long, as in `a\0b\0c\0`.
  const oneLetterNames = endsInNul && !/[/\\.]/.test(start.toString('latin1'));
  return a && b === 0 && c && d === 0 && e && f === 0 && !oneLetterNames ? 'little' : undefined;
}

/** The list in pieces, with one character for each byte of its UTF-8 or native form. */
function* readPieces(descriptor: number): Generator<BytePath> {
  let block = readBlock(descriptor, BLOCK_SIZE);
  const order = utf16Order(block);
  const decoder = new StringDecoder('utf16le');
  for (; block.length > 0; block = readBlock(descriptor, BLOCK_SIZE)) {
    if (order === 'big') block.subarray(0, block.length & ~1).swap16();
    yield toBytePath(order ? decoder.write(block) : block);
    // On a terminal, another read would wait for more.
    if (block.length < BLOCK_SIZE) return;
  }
}

/** Editors and Windows's `echo` leave blanks at the end of a line, but a name may end in them too. */
function* pathOf(entry: BytePath, isLine: boolean): Generator<Buffer> {
  let end = entry.length;
  while (isLine && end > 0 && ' \t'.includes(entry.charAt(end - 1))) end--;
  const whole = Buffer.from(entry, 'latin1');
  if (end < entry.length && existsSync(whole)) yield whole;
  else if (end > 0) yield whole.subarray(0, end);
}

function* splitPaths(pieces: Iterable<BytePath>): Generator<Buffer> {
  let separator: string | RegExp | undefined;
  let rest = '';
  for (let piece of pieces) {
    if (separator === undefined) {
      if (piece.startsWith(UTF8_BOM)) piece = piece.slice(UTF8_BOM.length);
      separator = piece.includes('\0') ? '\0' : /[\r\n]/;
    }
    const paths = (rest + piece).split(separator);
    rest = paths.pop() ?? '';
    for (const path of paths) yield* pathOf(path, separator !== '\0');
    if (rest.length > LONGEST_PATH) throw new IncorekitError('malformed', 'has a line too long to be a path');
  }
  // `find -print0` ends with a NUL, but `echo` adds a line feed after it.
  if (/[^\r\n]/.test(rest)) yield* pathOf(rest, separator !== '\0');
}

/** Streams the paths in a file (`-` for stdin), which are separated by NULs if it has any, else by line ends. */
export function* readPathList(list: string): Generator<Buffer> {
  let descriptor = STDIN;
  try {
    if (list !== '-') descriptor = openSync(list, 'r');
    yield* splitPaths(readPieces(descriptor));
  } catch (error) {
    const { code, message } = readError(error);
    throw new IncorekitError(code, `the list ${list}: ${message}`, { cause: error });
  } finally {
    if (descriptor !== STDIN) closeSync(descriptor);
  }
}
