import { isUtf8 } from 'node:buffer';
import { Readable } from 'node:stream';
import yauzl, { type Entry, type ZipFile } from 'yauzl';
import { IncorekitError } from '../../io/errors.js';
import { Reader } from '../../io/reader.js';
import type { ByteSource } from '../../io/source.js';
import { HEAD_SIZE } from './sniff.js';
import {
  damaged,
  decompress,
  peek,
  peekDecompressed,
  readChunks,
  type Content,
  type Member,
} from './streams.js';

const METHOD_STORED = 0;
const METHOD_DEFLATED = 8;
const FLAG_UTF8 = 0x800;

const NOTHING: Content = { head: Buffer.alloc(0), chunks: Readable.from([]) };

/** Lets yauzl read a zip that is itself a member, and spares a trip to the thread pool for each header. */
class SourceReader extends yauzl.RandomAccessReader {
  constructor(private readonly reader: Reader) {
    super();
  }

  override read(
    buffer: Buffer,
    offset: number,
    length: number,
    position: number,
    callback: (error: Error | null, count?: number) => void,
  ): void {
    try {
      this.reader.bytes(position, length, 'a zip header').copy(buffer, offset);
    } catch (error) {
      return callback(damaged('the zip', error));
    }
    callback(null, length);
  }
}

/** Many tools write UTF-8 without saying so, and text in the old code page is rarely valid UTF-8. */
function nameOf({ generalPurposeBitFlag: flags, fileNameRaw, extraFields }: Entry): string {
  const encoding = isUtf8(fileNameRaw) ? FLAG_UTF8 : 0;
  return yauzl.getFileNameLowLevel(flags | encoding, fileNameRaw, extraFields, false);
}

async function openEntry(zip: ZipFile, reader: Reader, entry: Entry): Promise<Content> {
  const { compressionMethod: method, compressedSize, uncompressedSize: size } = entry;
  if (entry.isEncrypted()) throw new IncorekitError('encrypted', 'is encrypted; unpack it and scan that');
  if (method !== METHOD_STORED && method !== METHOD_DEFLATED) {
    throw new IncorekitError('unsupported', `uses zip compression method ${method}; unpack it and scan that`);
  }
  const { fileDataStart } = await zip
    .readLocalFileHeaderPromise(entry, { minimal: true })
    .catch((error: unknown) => Promise.reject(damaged('the zip', error)));
  const data = reader.slice(fileDataStart, compressedSize, 'a zip member');
  if (method === METHOD_STORED) {
    const head = data.bytes(0, Math.min(HEAD_SIZE, data.size), 'a zip member');
    return { head, chunks: readChunks(data), size };
  }
  const head = peekDecompressed(data, 'deflate');
  const chunks = decompress(readChunks(data), 'deflate');
  return head ? { head, chunks, size } : { ...(await peek(chunks[Symbol.asyncIterator]())), size };
}

export async function* zipMembers(source: ByteSource): AsyncGenerator<Member> {
  const reader = new Reader(source).cached();
  try {
    // With decodeStrings, yauzl refuses names such as `../x`. They do no harm here, as they name no file.
    const options = { autoClose: false, decodeStrings: false };
    const zip = await yauzl.fromRandomAccessReaderPromise(new SourceReader(reader), source.size, options);
    for await (const entry of zip.eachEntry()) {
      const name = nameOf(entry);
      if (name.endsWith('/')) continue;
      // Most members of most zips are Java classes, and inflating the start of each would double a scan's time.
      yield { name, open: () => (name.endsWith('.class') ? NOTHING : openEntry(zip, reader, entry)) };
    }
  } catch (error) {
    throw damaged('the zip', error);
  }
}
