import { isUtf8 } from 'node:buffer';
import { IncorekitError } from '../../io/errors.js';
import type { Fields, Reader } from '../../io/reader.js';
import { crc32 } from '../compression/crc32.js';
import { decompress, type Compression } from '../compression/index.js';
import type { Allowance } from '../limits.js';
import { toBytePath, type BytePath } from '../names.js';
import { cutShort, damaged, FileStream, NO_BYTES, type Chunks } from '../stream.js';
import {
  contentInPlace,
  MAX_NAME_LENGTH,
  S_IFLNK,
  S_IFMT,
  textIn,
  type Content,
  type Members,
} from './member.js';
import {
  CENTRAL_HEADER_SIGNATURE,
  findZipDirectory,
  hasSignature,
  type ZipDirectory,
} from './zip-directory.js';

const WHAT = 'the zip';
const CENTRAL_HEADER_SIZE = 46;
const LOCAL_HEADER_SIGNATURE = 0x04034b50;
const DIGITAL_SIGNATURE = 0x05054b50;
const LOCAL_HEADER_SIZE = 30;
const FLAG_ENCRYPTED = 1;
const HOST_UNIX = 3;
const EXTRA_ZIP64 = 0x0001;
const EXTRA_UNICODE_PATH = 0x7075;
const IN_ZIP64_EXTRA = 0xffffffff;

const METHOD_STORED = 0;
const METHODS: Readonly<Partial<Record<number, Compression>>> = {
  8: 'deflate',
  12: 'bzip2',
  93: 'zstd',
  95: 'xz',
};

const CP437_UPPER_HALF =
  'ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜ¢£¥₧ƒáíóúñÑªº¿⌐¬½¼¡«»░▒▓│┤╡╢╖╕╣║╗╝╜╛┐' +
  '└┴┬├─┼╞╟╚╔╩╦╠═╬╧╨╤╥╙╘╒╓╫╪┘┌█▄▌▐▀αßΓπΣσµτΦΘΩδ∞φε∩≡±≥≤⌠⌡÷≈°∙·√ⁿ²■\u00a0';

interface Entry {
  readonly name: BytePath;
  readonly isLink: boolean;
  readonly isEncrypted: boolean;
  readonly method: number;
  readonly crc: number;
  readonly size: number;
  readonly compressedSize: number;
  /** Of its local header, in the file. */
  readonly offset: number;
}

function findExtra(extras: Fields, id: number): Fields | undefined {
  for (let at = 0; at + 4 <= extras.length; at += 4 + extras.u16(at + 2)) {
    if (extras.u16(at) === id) return extras.slice(at + 4, extras.u16(at + 2), "a zip member's extra field");
  }
  return undefined;
}

/** Many tools write UTF-8 without saying so, and text in the old code page is rarely valid UTF-8. */
function nameOf(raw: Buffer, extras: Fields): BytePath {
  const unicode = findExtra(extras, EXTRA_UNICODE_PATH);
  if (unicode && unicode.length > 5 && unicode.u32(1) === crc32(raw))
    return unicode.bytes.toString('latin1', 5);
  const name = raw.toString('latin1');
  if (isUtf8(raw)) return name;
  return toBytePath(
    name.replace(/[\x80-\xff]/g, (byte) => CP437_UPPER_HALF.charAt(byte.charCodeAt(0) - 0x80)),
  );
}

/** Reads as long as there are entries, since their count wraps round at 65,536 in a zip without zip64. */
function* readEntries(zip: Reader, { start, end, size, shift }: ZipDirectory): Generator<Entry> {
  const directory = zip.slice(start, end - start, WHAT);
  for (let at = 0; at < size || hasSignature(directory, at, CENTRAL_HEADER_SIGNATURE);) {
    if (hasSignature(directory, at, DIGITAL_SIGNATURE)) return;
    const header = directory.fields(at, CENTRAL_HEADER_SIZE, "the zip's directory");
    if (header.u32(0) !== CENTRAL_HEADER_SIGNATURE)
      throw damaged(WHAT, 'its directory has a malformed entry');
    const [nameSize, extrasSize] = [header.u16(28), header.u16(30)];
    const name = directory.bytes(at + CENTRAL_HEADER_SIZE, nameSize, "a zip member's name");
    const extras = directory.fields(
      at + CENTRAL_HEADER_SIZE + nameSize,
      extrasSize,
      "a zip member's extra field",
    );
    at += CENTRAL_HEADER_SIZE + nameSize + extrasSize + header.u16(32);
    let widened = 0;
    const wide = (value: number): number => {
      const zip64 = value === IN_ZIP64_EXTRA ? findExtra(extras, EXTRA_ZIP64) : undefined;
      return zip64 ? Number(zip64.u64(8 * widened++)) : value;
    };
    yield {
      name: nameOf(name, extras).replaceAll('\\', '/'),
      isLink: header.u8(5) === HOST_UNIX && (header.u16(40) & S_IFMT) === S_IFLNK,
      isEncrypted: (header.u16(8) & FLAG_ENCRYPTED) !== 0,
      method: header.u16(10),
      crc: header.u32(16),
      size: wide(header.u32(24)),
      compressedSize: wide(header.u32(20)),
      offset: wide(header.u32(42)) + shift,
    };
  }
}

function dataOf(zip: Reader, { offset, compressedSize }: Entry): Reader {
  const header = zip.contains(offset, LOCAL_HEADER_SIZE)
    ? zip.fields(offset, LOCAL_HEADER_SIZE, WHAT)
    : undefined;
  if (header?.u32(0) !== LOCAL_HEADER_SIGNATURE)
    throw damaged(WHAT, 'a member is not where its directory says');
  const start = offset + LOCAL_HEADER_SIZE + header.u16(26) + header.u16(28);
  if (!zip.contains(start, compressedSize)) throw cutShort(WHAT);
  return zip.slice(start, compressedSize, WHAT);
}

function compressedContent(
  data: Reader,
  compression: Compression,
  entry: Entry,
  allowance: Allowance,
): Content {
  let head = NO_BYTES;
  const readHead = (length: number): Buffer => {
    const stream = decompress(new FileStream(data), compression, allowance);
    try {
      return Buffer.from(stream.peek(length));
    } finally {
      stream.close();
    }
  };
  return {
    size: entry.size,
    peek(length) {
      if (head.length === 0 || head.length < Math.min(length, entry.size)) head = readHead(length);
      return head.subarray(0, length);
    },
    *chunks(): Chunks {
      const stream = decompress(new FileStream(data), compression, allowance);
      let sum = 0;
      try {
        for (const chunk of stream.chunks(Infinity, WHAT)) {
          if (stream.position > entry.size) break;
          sum = crc32(chunk, sum);
          yield chunk;
        }
      } finally {
        stream.close();
      }
      if (stream.position !== entry.size) throw damaged(WHAT, 'the member has another size than is stated');
      if (sum !== entry.crc) throw damaged(WHAT, "the member's checksum is wrong");
    },
  };
}

function openEntry(zip: Reader, entry: Entry, allowance: Allowance): Content {
  if (entry.isEncrypted) throw new IncorekitError('encrypted', 'is encrypted; unpack it and scan that');
  const data = dataOf(zip, entry);
  if (entry.method === METHOD_STORED || data.size === 0) return contentInPlace(data);
  const compression = METHODS[entry.method];
  if (compression) return compressedContent(data, compression, entry, allowance);
  throw new IncorekitError(
    'unsupported',
    `uses zip compression method ${entry.method}; unpack it and scan that`,
  );
}

/** `undefined` if the member cannot be read as a link. Opening it as a file then tells why. */
function linkTarget(open: () => Content): BytePath | undefined {
  try {
    const text = open().peek(MAX_NAME_LENGTH);
    return text.includes(0) ? undefined : textIn(text);
  } catch (error) {
    if (error instanceof IncorekitError) return undefined;
    throw error;
  }
}

export function* zipMembers(reader: Reader, allowance: Allowance): Members {
  const zip = reader.buffered();
  const directory = findZipDirectory(zip, Infinity);
  if (!directory) throw damaged(WHAT, 'it has no directory at its end, so it may be cut short');
  for (const entry of readEntries(zip, directory)) {
    const { name } = entry;
    const open = (): Content => openEntry(zip, entry, allowance);
    const target = entry.isLink ? linkTarget(open) : undefined;
    if (target !== undefined) yield { name, type: 'link', target, isAmbiguous: true };
    else if (name.endsWith('/') && entry.size === 0) yield { name, type: 'folder', isAmbiguous: true };
    else yield { name, type: 'file', open, isAmbiguous: true };
  }
  // A zip that is cut short may end in the directory of a zip that it holds.
  if (directory.shift > 0 && hasSignature(zip, 0, LOCAL_HEADER_SIGNATURE)) {
    throw damaged(
      WHAT,
      `its directory leaves out the first ${directory.shift} bytes, so it may be cut short`,
    );
  }
}
