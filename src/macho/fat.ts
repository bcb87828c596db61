import { LIMITS } from '../image/limits.js';
import { checkLimit, IncorekitError, malformed } from '../io/errors.js';
import type { Layout, Reader } from '../io/reader.js';
import { layoutOf } from './commands.js';

const FAT_MAGIC = 0xcafebabe;
const FAT_MAGIC_64 = 0xcafebabf;
const FAT_HEADER_SIZE = 8;
/** A Java class file has the same magic number, and its version where a fat file has its count. */
const FIRST_JAVA_VERSION = 45;

function isJavaClass(file: Reader, magic: Buffer): boolean {
  if (magic.readUInt32BE(0) !== FAT_MAGIC || magic.readUInt32BE(4) < FIRST_JAVA_VERSION) return false;
  const firstOffset = magic.readUInt32BE(FAT_HEADER_SIZE + 8);
  return !file.contains(firstOffset, 4) || !layoutOf(file.bytes(firstOffset, 4, 'a slice'));
}

function sliceLayout(slice: Reader, what: string): Layout {
  const magic = slice.bytes(0, 8, what);
  if (magic.toString('latin1') === '!<arch>\n') {
    throw new IncorekitError(
      'unsupported',
      'is a fat static archive; use the program or library that is linked from it',
    );
  }
  const layout = layoutOf(magic);
  if (!layout) throw malformed(`${what} is not a Mach-O image`);
  return layout;
}

/** The slices of a fat file in the order of its table, or `undefined` for any other file. */
export function readSlices(file: Reader, magic: Buffer): Reader[] | undefined {
  const kind = magic.readUInt32BE(0);
  if ((kind !== FAT_MAGIC && kind !== FAT_MAGIC_64) || isJavaClass(file, magic)) return undefined;
  const reader = file.withLayout({ littleEndian: false, wordSize: kind === FAT_MAGIC_64 ? 8 : 4 });
  const count = reader.fields(0, FAT_HEADER_SIZE, 'the fat header').u32(4);
  if (count === 0) throw malformed('the fat file has no slices');
  checkLimit('slices', count, LIMITS.slices);
  const entrySize = kind === FAT_MAGIC_64 ? 32 : 20;
  const table = reader.fields(FAT_HEADER_SIZE, count * entrySize, 'the table of slices');
  const slices: Reader[] = [];
  for (let index = 0; index < count; index++) {
    const at = index * entrySize + 8;
    const what = `slice ${index}`;
    const slice = reader.slice(table.size(at), table.size(at + reader.layout.wordSize), what);
    if (slice.base - file.base < FAT_HEADER_SIZE + table.length) {
      throw malformed(`${what} overlaps the table of slices`);
    }
    // Otherwise a patch to one would change another.
    const other = slices.findIndex(
      ({ base, size }) => base < slice.base + slice.size && slice.base < base + size,
    );
    if (other >= 0) throw malformed(`${what} overlaps slice ${other}`);
    slices.push(slice.withLayout(sliceLayout(slice, what)));
  }
  return slices;
}
