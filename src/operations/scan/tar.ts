import { pipeline, Readable, type Writable } from 'node:stream';
import { extract, type Header } from 'tar-stream';
import { IncorekitError } from '../../io/errors.js';
import { displayPath } from '../../tree/names.js';
import { damaged, peek, type Chunks, type Content, type Member } from './streams.js';

/** Its type declarations lack these. Latin-1 keeps the bytes of a name, and the oldest form has no magic. */
const OPTIONS: object = { filenameEncoding: 'latin1', allowUnknownFormat: true };

function paxRecords({ pax }: Header): Partial<Record<string, string>> {
  return pax ?? {};
}

function nameOf(header: Header): string {
  const pax = paxRecords(header);
  return pax['GNU.sparse.name'] ?? pax.path ?? displayPath(header.name);
}

/** Sparse members and the like, whose stored bytes are not the file's. */
function isSpecial(header: Header): boolean {
  const sparse = Object.keys(paxRecords(header)).some((key) => key.startsWith('GNU.sparse.'));
  return sparse || (!header.type && header.size > 0);
}

async function* bytesOf(entry: AsyncIterable<unknown>): AsyncGenerator<Buffer> {
  try {
    yield* entry as Chunks;
  } catch (error) {
    throw damaged('the tar', error);
  }
}

export async function* tarMembers(chunks: Chunks): AsyncGenerator<Member> {
  const entries = extract(OPTIONS);
  // A failure of either end reaches us through the entries.
  pipeline(Readable.from(chunks, { objectMode: false }), entries as unknown as Writable, () => undefined);
  try {
    for await (const entry of entries) {
      const { header } = entry;
      const bytes = bytesOf(entry);
      const open = async (): Promise<Content> => {
        if (!isSpecial(header)) return { ...(await peek(bytes)), size: header.size };
        throw new IncorekitError('unsupported', 'is a sparse or special tar member; unpack it and scan that');
      };
      if (header.type === 'file' || header.type === 'contiguous-file' || isSpecial(header)) {
        yield { name: nameOf(header), open };
      }
      // The next header comes only after all of this member.
      if (header.type !== 'directory') while (!(await bytes.next()).done);
    }
  } catch (error) {
    throw damaged('the tar', error);
  }
}
