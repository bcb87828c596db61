import { checkLimit, IncorekitError } from '../../io/errors.js';
import type { Allowance } from '../limits.js';
import type { BytePath } from '../names.js';
import { cutShort, damaged, type ByteStream } from '../stream.js';
import { contentOfStream, textIn, type Content, type Member, type Members } from './member.js';
import { BLOCK_SIZE, decodeTarHeader, hasTarChecksum, type TarHeader } from './tar-header.js';
import { readOldGnuMap, readPaxMap, sparseContent, type SparseMap } from './tar-sparse.js';

const WHAT = 'the tar';
const MAX_METADATA_SIZE = 16 * 1024 * 1024;

/** By typeflag. POSIX has any other read as a regular file. */
const TYPES: Readonly<Partial<Record<string, Member['type']>>> = {
  '1': 'hard-link',
  '2': 'link',
  '3': 'other',
  '4': 'other',
  '5': 'folder',
  '6': 'other',
  D: 'folder', // GNUTYPE_DUMPDIR, of an incremental archive
  V: 'other', // GNUTYPE_VOLHDR
};
/** These have no data, whatever their size field says. */
const HEADER_ONLY = '123456';
const GNUTYPE_SPARSE = 'S';
const GNUTYPE_MULTIVOL = 'M';
/** GNU's long names say what these pax records do. */
const LONG_NAME_KEYS: Readonly<Partial<Record<string, string>>> = { L: 'path', K: 'linkpath' };
const PAX_TYPES = 'xX';
const XGLTYPE = 'g';

type Records = Map<string, string>;

/** Each record is its own length, a space, `key=value` and a line feed. */
function addPaxRecords(records: Records, text: string): void {
  // Version 0.0 of the sparse form repeats two keys, where 0.1 has one list.
  const sparseMap: string[] = [];
  for (let at = 0; at < text.length && text[at] !== '\0';) {
    const length = parseInt(text.slice(at, at + 20), 10);
    const [, key, value = ''] = /^\d+ +([^=]*)=(.*)\n$/s.exec(text.slice(at, at + length)) ?? [];
    if (key === undefined) throw damaged(WHAT, 'a pax header has a malformed record');
    if (key === 'GNU.sparse.offset' || key === 'GNU.sparse.numbytes') sparseMap.push(value);
    else if (value !== '' && /^(path|linkpath|size|GNU\.sparse\.(name|(real)?size|major|map))$/.test(key)) {
      records.set(key, value);
    }
    at += length;
  }
  if (sparseMap.length > 0) records.set('GNU.sparse.map', sparseMap.join());
}

/** Takes in a header that only describes the next one. False if it is a member's own. */
function readMetadata({ typeflag, size }: TarHeader, stream: ByteStream, records: Records): boolean {
  const key = LONG_NAME_KEYS[typeflag];
  if (key === undefined && !PAX_TYPES.includes(typeflag) && typeflag !== XGLTYPE) return false;
  checkLimit('bytes of a tar header', size, MAX_METADATA_SIZE);
  const data = stream.read(size, WHAT);
  if (key !== undefined) records.set(key, records.get(key) ?? textIn(data));
  else if (typeflag !== XGLTYPE) addPaxRecords(records, data.toString('latin1'));
  return true;
}

function checkedSize(size: number): number {
  if (Number.isSafeInteger(size) && size >= 0) return size;
  throw damaged(WHAT, "a member's size is not a number");
}

function refuseContinuation(): Content {
  throw new IncorekitError(
    'unsupported',
    'continues a file from another volume; unpack all volumes and scan that',
  );
}

/** Yields the member of `header`, then passes over what is left of its data. */
function* readMember(
  header: TarHeader,
  oldGnuMap: SparseMap | undefined,
  records: Records,
  stream: ByteStream,
  allowance: Allowance,
): Members {
  const name: BytePath = records.get('GNU.sparse.name') ?? records.get('path') ?? header.name;
  const size = HEADER_ONLY.includes(header.typeflag)
    ? 0
    : checkedSize(Number(records.get('size') ?? header.size));
  const end = stream.position + size;
  const type = TYPES[header.typeflag] ?? (name.endsWith('/') && size === 0 ? 'folder' : 'file');
  if (type === 'link' || type === 'hard-link')
    yield { name, type, target: records.get('linkpath') ?? header.linkname };
  else if (type !== 'file') yield { name, type };
  else {
    const map = oldGnuMap ?? readPaxMap(records, stream, size);
    const open = (): Content =>
      map
        ? sparseContent(map, stream, end - stream.position, allowance)
        : contentOfStream(stream, size, WHAT);
    yield { name, type, open: header.typeflag === GNUTYPE_MULTIVOL ? refuseContinuation : open };
  }
  stream.skip(end - stream.position, WHAT);
}

/** Reads up to the end of the archive, which some writers mark with nothing, not even padding. */
export function* tarMembers(stream: ByteStream, allowance: Allowance): Members {
  const start = stream.position;
  const records: Records = new Map();
  for (;;) {
    stream.skipUpTo((start - stream.position) & (BLOCK_SIZE - 1));
    const block = stream.peek(BLOCK_SIZE);
    if (!hasTarChecksum(block)) {
      const isEnd = block.every((byte) => byte === 0);
      if (isEnd && records.size === 0) return;
      if (isEnd || block.length < BLOCK_SIZE) throw cutShort(WHAT);
      throw damaged(WHAT, `the header at offset ${stream.position - start} has a wrong checksum`);
    }
    const header = decodeTarHeader(block);
    checkedSize(header.size);
    stream.skip(BLOCK_SIZE, WHAT);
    if (readMetadata(header, stream, records)) continue;
    const oldGnuMap = header.typeflag === GNUTYPE_SPARSE ? readOldGnuMap(block, stream) : undefined;
    yield* readMember(header, oldGnuMap, records, stream, allowance);
    if (records.size > 0) records.clear();
  }
}
