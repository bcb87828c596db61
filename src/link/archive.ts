import { malformed } from '../io/errors.js';

/** Takes a member out of an `ar` archive of any target, which the host's own `ar` may not be able to index. */

const ARMAG = '!<arch>\n';
const AR_HDR_SIZE = 60;
const AR_NAME = [0, 16] as const;
const AR_SIZE = [48, 58] as const;

interface Member {
  readonly name: string;
  /** Of its header, which is what the index refers to. */
  readonly start: number;
  readonly end: number;
  readonly body: Buffer;
}

/** Where a member starts in the new archive, or `undefined` if it is gone. */
type Relocate = (start: number) => number | undefined;

function readMembers(archive: Buffer): Member[] {
  const members: Member[] = [];
  let longNames = '';
  for (let start = ARMAG.length; start + AR_HDR_SIZE <= archive.length;) {
    const header = archive.toString('latin1', start, start + AR_HDR_SIZE);
    const size = Number(/^\d+/.exec(header.slice(...AR_SIZE))?.[0]);
    const bodyEnd = start + AR_HDR_SIZE + size;
    if (!(bodyEnd <= archive.length)) throw malformed(`the archive member at offset ${start} is damaged`);
    let body = archive.subarray(start + AR_HDR_SIZE, bodyEnd);
    let name = header.slice(...AR_NAME).trimEnd();
    if (name === '//') {
      longNames = body.toString('latin1');
    } else if (/^\/\d+$/.test(name)) {
      name = longNames.slice(Number(name.slice(1))).split('\n', 1)[0] ?? '';
    } else if (/^#1\/\d+$/.test(name)) {
      const length = Number(name.slice(3));
      name = body.toString('latin1', 0, length).split('\0', 1)[0] ?? '';
      body = body.subarray(length);
    }
    const end = Math.min(bodyEnd + (size % 2), archive.length);
    members.push({ name, start, end, body });
    start = end;
  }
  return members;
}

/** Reads and writes an index's integers. */
interface WordCodec {
  readonly read: (index: Buffer, position: number) => number;
  readonly encode: (value: number) => Buffer;
}

function wordCodec(width: number, bigEndian: boolean): WordCodec {
  const inOrder = (bytes: Buffer): Buffer => (bigEndian ? bytes : bytes.reverse());
  return {
    read(index: Buffer, position: number): number {
      const bytes = Buffer.from(index.subarray(position * width, (position + 1) * width));
      if (bytes.length < width) throw malformed("the archive's index is cut short");
      return inOrder(bytes).reduce((value, byte) => value * 256 + byte, 0);
    },
    encode: (value: number): Buffer =>
      inOrder(Buffer.from(value.toString(16).padStart(2 * width, '0'), 'hex')),
  };
}

/** System V: a count, an offset for each symbol, then their names. */
function rebuildSysvIndex(index: Buffer, width: number, relocate: Relocate): Buffer[] {
  const { read, encode } = wordCodec(width, true);
  const count = read(index, 0);
  const names = index.toString('latin1', (count + 1) * width).split('\0');
  const offsets: Buffer[] = [];
  let keptNames = '';
  for (let symbol = 0; symbol < count; symbol++) {
    const start = relocate(read(index, symbol + 1));
    if (start === undefined) continue;
    offsets.push(encode(start));
    keptNames += `${names[symbol] ?? ''}\0`;
  }
  return [encode(offsets.length), ...offsets, Buffer.from(keptNames, 'latin1')];
}

/** BSD: a size, `struct ranlib {ran_strx, ran_off}` for each symbol, then a string table with its size. */
function rebuildBsdIndex(index: Buffer, width: number, relocate: Relocate): Buffer[] {
  const bigEndian = wordCodec(width, false).read(index, 0) > index.length;
  const { read, encode } = wordCodec(width, bigEndian);
  const size = read(index, 0);
  const entries: Buffer[] = [];
  for (let position = 1; position * width < size; position += 2) {
    const start = relocate(read(index, position + 1));
    if (start !== undefined) entries.push(encode(read(index, position)), encode(start));
  }
  return [encode(entries.length * width), ...entries, index.subarray(width + size)];
}

function rebuildIndex({ name, body }: Member, relocate: Relocate): Buffer[] | undefined {
  if (name === '/' || name === '/SYM64/') return rebuildSysvIndex(body, name === '/' ? 4 : 8, relocate);
  if (name.startsWith('__.SYMDEF')) return rebuildBsdIndex(body, name.includes('_64') ? 8 : 4, relocate);
  return undefined;
}

/** A copy without the members called `name`; `undefined` if there is none, or this is no plain archive. */
export function withoutMember(archive: Buffer, name: string): Buffer | undefined {
  if (archive.toString('latin1', 0, ARMAG.length) !== ARMAG) return undefined;
  const members = readMembers(archive);
  const kept = members.filter((member) => member.name !== name && member.name !== `${name}/`);
  if (kept.length === members.length) return undefined;

  const newStarts = new Map<number, number>();
  let size = ARMAG.length;
  for (const { start, end } of kept) {
    newStarts.set(start, size);
    size += end - start;
  }
  const result = Buffer.concat([
    Buffer.from(ARMAG),
    ...kept.map(({ start, end }) => archive.subarray(start, end)),
  ]);
  // The index comes first, so it has not moved. Padding keeps its size, and so the other members' alignment.
  const [first] = kept;
  const index = first && first === members[0] && rebuildIndex(first, (start) => newStarts.get(start));
  if (index) Buffer.concat(index, first.body.length).copy(result, first.body.byteOffset - archive.byteOffset);
  return result;
}
