import { checkLimit } from '../../io/errors.js';
import type { BytePath } from '../names.js';
import { cutShort, damaged, type ByteStream } from '../stream.js';
import {
  contentOfStream,
  MAX_NAME_LENGTH,
  S_IFDIR,
  S_IFLNK,
  S_IFMT,
  S_IFREG,
  textIn,
  type Members,
} from './member.js';

const WHAT = 'the cpio archive';
const DIGIT_0 = 0x30;
const TRAILER = 'TRAILER!!!';

export interface CpioEntry {
  readonly name: BytePath;
  readonly mode: number;
  readonly size: number;
  /** The same for all the names of one file; `undefined` if it has only one. */
  readonly inode: string | undefined;
}

interface Header extends Omit<CpioEntry, 'name'> {
  readonly nameSize: number;
}

interface Form {
  readonly headerSize: number;
  readonly alignment: number;
  decode(header: Buffer): Header;
}

function digits(header: Buffer, at: number, length: number, radix: number): number {
  const text = header.toString('latin1', at, at + length);
  if (!/^[\da-f]+$/i.test(text)) throw damaged(WHAT, 'a header has a field that is not a number');
  return parseInt(text, radix);
}

/** With or without checksums. Only one of a file's names has its data. */
const NEWC: Form = {
  headerSize: 110,
  alignment: 4,
  decode(header) {
    const field = (index: number): number => digits(header, 6 + 8 * index, 8, 16);
    const inode = field(4) > 1 ? `${field(7)} ${field(8)} ${field(0)}` : undefined;
    return { mode: field(1), size: field(6), nameSize: field(11), inode };
  },
};

const ODC: Form = {
  headerSize: 76,
  alignment: 1,
  decode: (header) => ({
    mode: digits(header, 18, 6, 8),
    size: digits(header, 65, 11, 8),
    nameSize: digits(header, 59, 6, 8),
    inode: undefined,
  }),
};

const BINARY_MAGIC = 0o70707;

/** GNU cpio's default: 16-bit words in the writer's byte order. */
const BINARY: Form = {
  headerSize: 26,
  alignment: 2,
  decode(header) {
    const isLittleEndian = header.readUInt16LE() === BINARY_MAGIC;
    const word = (index: number): number =>
      isLittleEndian ? header.readUInt16LE(2 * index) : header.readUInt16BE(2 * index);
    return { mode: word(3), size: word(11) * 0x10000 + word(12), nameSize: word(10), inode: undefined };
  },
};

function formOf(head: Buffer): Form | undefined {
  if (head.length < 6) return undefined;
  if (head.readUInt16LE() === BINARY_MAGIC || head.readUInt16BE() === BINARY_MAGIC) return BINARY;
  const magic = head[0] === DIGIT_0 ? head.toString('latin1', 0, 6) : '';
  return magic === '070701' || magic === '070702' ? NEWC : magic === '070707' ? ODC : undefined;
}

/** The magic alone is weak, so the first name must also end where the header says. */
export function looksLikeCpio(head: Buffer): boolean {
  const form = formOf(head);
  if (!form || head.length < form.headerSize) return false;
  try {
    const { nameSize, mode } = form.decode(head);
    const [end, nul] = [form.headerSize + nameSize, head.indexOf(0, form.headerSize)];
    if (form === BINARY) return nameSize > 1 && nul === end - 1 && (mode & S_IFMT) !== 0;
    return nameSize > 1 && nameSize <= MAX_NAME_LENGTH && (end > head.length || head[end - 1] === 0);
  } catch {
    return false;
  }
}

/** Yields each entry with the stream at its data, and passes over what is then left of that. */
export function* cpioEntries(stream: ByteStream): Generator<CpioEntry> {
  const start = stream.position;
  for (;;) {
    const form = formOf(stream.peek(6));
    if (stream.peek(6).length < 6) throw cutShort(WHAT);
    if (!form) throw damaged(WHAT, `it has no header at offset ${stream.position - start}`);
    const align = (): number => stream.skipUpTo((start - stream.position) & (form.alignment - 1));
    const { nameSize, ...entry } = form.decode(stream.read(form.headerSize, WHAT));
    checkLimit('bytes of a name', nameSize, MAX_NAME_LENGTH);
    const name = textIn(stream.read(nameSize, WHAT));
    align();
    if (name === TRAILER) return;
    const end = stream.position + entry.size;
    yield { ...entry, name };
    stream.skip(end - stream.position, WHAT);
    align();
  }
}

export function* cpioMembers(stream: ByteStream, entries: Iterable<CpioEntry>): Members {
  /** For each file with several names: the one that has its data, or those that came before it. */
  const linked = new Map<string, BytePath | BytePath[]>();
  for (const { name, mode, size, inode } of entries) {
    const type = mode & S_IFMT;
    if (type === S_IFLNK) {
      checkLimit('bytes of a link', size, MAX_NAME_LENGTH);
      yield { name, type: 'link', target: textIn(stream.read(size, WHAT)) };
      continue;
    }
    if (type !== S_IFREG) {
      yield { name, type: type === S_IFDIR ? 'folder' : 'other' };
      continue;
    }
    const others = (inode === undefined ? undefined : linked.get(inode)) ?? [];
    if (size === 0 && typeof others === 'string') {
      yield { name, type: 'hard-link', target: others };
      continue;
    }
    yield { name, type: 'file', open: () => contentOfStream(stream, size, WHAT) };
    if (inode === undefined || typeof others === 'string') continue;
    if (size === 0) others.push(name);
    else for (const other of others) yield { name: other, type: 'hard-link', target: name };
    linked.set(inode, size === 0 ? others : name);
  }
}
