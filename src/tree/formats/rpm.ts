import { checkLimit } from '../../io/errors.js';
import { Fields } from '../../io/reader.js';
import { damaged, type ByteStream } from '../stream.js';
import type { CpioEntry } from './cpio.js';
import { MAX_NAME_LENGTH, S_IFLNK, S_IFMT, S_IFREG, textIn } from './member.js';

/** An RPM package: a lead, a header of signatures, the main header, and a compressed cpio archive. */

const WHAT = 'the RPM package';
const RPMLEAD_SIZE = 96;
const HEADER_MAGIC = 0x8eade801;
const HEADER_INTRO_SIZE = 16;
const INDEX_ENTRY_SIZE = 16;
/** rpm's own bound. */
const HEADER_MAX_SIZE = 256 * 1024 * 1024;

const RPMTAG_FILEMODES = 1030;
const RPMTAG_FILEFLAGS = 1037;
const RPMTAG_FILEDEVICES = 1095;
const RPMTAG_FILEINODES = 1096;
const RPMTAG_DIRINDEXES = 1116;
const RPMTAG_BASENAMES = 1117;
const RPMTAG_DIRNAMES = 1118;
const RPMTAG_LONGFILESIZES = 5008;
const RPMFILE_GHOST = 1 << 6;

export interface RpmHeader {
  readonly index: Fields;
  readonly data: Fields;
}

function readHeader(stream: ByteStream): RpmHeader {
  const intro = stream.read(HEADER_INTRO_SIZE, WHAT);
  if (intro.readUInt32BE() !== HEADER_MAGIC) throw damaged(WHAT, 'a header has no magic');
  const indexSize = intro.readUInt32BE(8) * INDEX_ENTRY_SIZE;
  const size = indexSize + intro.readUInt32BE(12);
  checkLimit('bytes of an RPM header', size, HEADER_MAX_SIZE);
  const all = new Fields(Buffer.from(stream.read(size, WHAT)), { littleEndian: false, wordSize: 8 }, WHAT);
  return { index: all.slice(0, indexSize, WHAT), data: all.slice(indexSize, size - indexSize, WHAT) };
}

/** Leaves the stream at the payload. */
export function readRpmHeader(stream: ByteStream): RpmHeader {
  stream.skip(RPMLEAD_SIZE, WHAT);
  stream.skip(-readHeader(stream).data.length & 7, WHAT);
  return readHeader(stream);
}

/** Where a tag's values start, and how many there are. */
function findTag({ index }: RpmHeader, tag: number): { at: number; count: number } {
  for (let entry = 0; entry < index.length; entry += INDEX_ENTRY_SIZE) {
    if (index.u32(entry) === tag) return { at: index.u32(entry + 8), count: index.u32(entry + 12) };
  }
  throw damaged(WHAT, `its header lacks the tag ${tag}`);
}

function stringsOf(header: RpmHeader, tag: number): string[] {
  const { bytes } = header.data;
  const { at: start, count } = findTag(header, tag);
  const strings: string[] = [];
  for (let at = start; strings.length < count && at < bytes.length; at += (strings.at(-1)?.length ?? 0) + 1) {
    strings.push(textIn(bytes.subarray(at, at + MAX_NAME_LENGTH)));
  }
  return strings;
}

function filesOf(header: RpmHeader): CpioEntry[] {
  const { data } = header;
  const [modes, sizes, flags, devices, inodes, folderIndexes] = [
    RPMTAG_FILEMODES,
    RPMTAG_LONGFILESIZES,
    RPMTAG_FILEFLAGS,
    RPMTAG_FILEDEVICES,
    RPMTAG_FILEINODES,
    RPMTAG_DIRINDEXES,
  ].map((tag) => findTag(header, tag).at) as [number, number, number, number, number, number];
  const folders = stringsOf(header, RPMTAG_DIRNAMES);
  return stringsOf(header, RPMTAG_BASENAMES).map((name, index) => {
    const word = (table: number): number => data.u32(table + 4 * index);
    const mode = data.u16(modes + 2 * index);
    const isStored = (mode & S_IFMT) === S_IFREG && !(word(flags) & RPMFILE_GHOST);
    const folder = folders[word(folderIndexes)] ?? '';
    return {
      name: `${folder.startsWith('/') ? '.' : ''}${folder}${name}`,
      mode,
      size: isStored || (mode & S_IFMT) === S_IFLNK ? data.size(sizes + 8 * index) : 0,
      inode: isStored ? `${word(devices)} ${word(inodes)}` : undefined,
    };
  });
}

const STRIPPED_MAGIC = '07070X';
const STRIPPED_HEADER_SIZE = 14;

/** The payload of version 6, and of any package with a file of 4 GiB: each header is only a file's number. */
export function isStrippedCpio(stream: ByteStream): boolean {
  return stream.peek(STRIPPED_MAGIC.length).toString('latin1') === STRIPPED_MAGIC;
}

/** As `cpioEntries`. It stops at the trailer, which is in the ordinary form. */
export function* strippedEntries(stream: ByteStream, header: RpmHeader): Generator<CpioEntry> {
  const files = filesOf(header);
  // The last of a file's names has its data.
  const lastOfInode = new Map(files.map((file) => [file.inode, file]));
  const start = stream.position;
  const align = (): number => stream.skipUpTo((start - stream.position) & 3);
  while (isStrippedCpio(stream)) {
    const file =
      files[parseInt(stream.read(STRIPPED_HEADER_SIZE, WHAT).toString('latin1', STRIPPED_MAGIC.length), 16)];
    if (!file) throw damaged(WHAT, 'its payload has a file that its header lacks');
    align();
    const size = file.inode === undefined || lastOfInode.get(file.inode) === file ? file.size : 0;
    const end = stream.position + size;
    yield { ...file, size };
    stream.skip(end - stream.position, WHAT);
    align();
  }
}
