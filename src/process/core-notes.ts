import { alignUp } from '../image/segments.js';
import { checkLimit, malformed } from '../io/errors.js';
import type { Fields } from '../io/reader.js';
import { MAX_MAPPINGS, type CoreSegments } from './core-segments.js';
import { splitDeleted, type Mapping } from './snapshot.js';

const NT_AUXV = 6;
const NT_FILE = 0x46494c45;
const NOTE_HEADER_SIZE = 12;
/** Each thread has a few. */
const MAX_NOTES = 4 * 1024 * 1024;
const MAX_NOTE_SIZE = 256 * 1024 * 1024;

const AT_RANDOM = 25;
const AT_SYSINFO_EHDR = 33;

export type FileMapping = Omit<Mapping, 'executable'>;

export interface CoreNotes {
  /** `undefined` if the dump has no NT_FILE note. */
  readonly files: FileMapping[] | undefined;
  /** An address on the first thread's stack, which every process has written to. */
  readonly stack: bigint | undefined;
  readonly vdso: bigint | undefined;
}

function findNotes({ reader, notes }: CoreSegments, wanted: readonly number[]): Map<number, Fields> {
  const found = new Map<number, Fields>();
  let count = 0;
  for (const { offset, fileSize } of notes) {
    if (!reader.contains(offset, fileSize)) {
      throw malformed('the core dump is cut short before the end of its notes, which say what was mapped');
    }
    const table = reader.cached().slice(offset, fileSize, 'the notes');
    // Linux aligns a dump's notes to 4 bytes in either class.
    for (let at = 0; found.size < wanted.length && table.contains(at, NOTE_HEADER_SIZE);) {
      checkLimit('notes', ++count, MAX_NOTES);
      const header = table.fields(at, NOTE_HEADER_SIZE, 'a note');
      const [nameSize, size, type] = [header.u32(0), header.u32(4), header.u32(8)];
      const content = alignUp(at + NOTE_HEADER_SIZE + nameSize, 4);
      if (
        wanted.includes(type) &&
        table.fields(at + NOTE_HEADER_SIZE, nameSize, 'a note').string(0, 8) === 'CORE'
      ) {
        checkLimit('bytes of a note', size, MAX_NOTE_SIZE);
        found.set(type, table.fields(content, size, type === NT_FILE ? 'the NT_FILE note' : 'a note'));
      }
      at = alignUp(content + size, 4);
    }
  }
  return found;
}

/** A count and a page size; a start, an end and an offset in pages for each mapping; then their names. */
function readFileNote(note: Fields): FileMapping[] {
  const word = note.layout.wordSize;
  const [count, pageSize] = [note.size(0), note.word(word)];
  checkLimit('mapped files', count, MAX_MAPPINGS);
  const mappings: FileMapping[] = [];
  let name = (2 + 3 * count) * word;
  for (let at = 2 * word; mappings.length < count; at += 3 * word) {
    const nul = note.bytes.indexOf(0, name);
    if (nul < 0)
      throw malformed(`the NT_FILE note lists ${count} mappings, but names only ${mappings.length}`);
    const { path, deleted } = splitDeleted(note.bytes.toString('latin1', name, nul));
    const [start, end, offset] = [note.word(at), note.word(at + word), note.word(at + 2 * word) * pageSize];
    mappings.push({ start, end, offset, path, deleted, inode: 0n });
    name = nul + 1;
  }
  return mappings;
}

function auxiliaryValue(vector: Fields | undefined, type: number): bigint | undefined {
  if (!vector) return undefined;
  const word = vector.layout.wordSize;
  for (let at = 0; at + 2 * word <= vector.length; at += 2 * word) {
    if (vector.size(at) === type) return vector.word(at + word);
  }
  return undefined;
}

export function readCoreNotes(segments: CoreSegments): CoreNotes {
  const notes = findNotes(segments, [NT_AUXV, NT_FILE]);
  const files = notes.get(NT_FILE);
  return {
    files: files && readFileNote(files),
    stack: auxiliaryValue(notes.get(NT_AUXV), AT_RANDOM),
    vdso: auxiliaryValue(notes.get(NT_AUXV), AT_SYSINFO_EHDR),
  };
}
