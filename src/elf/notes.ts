import type { Damage } from '../image/damage.js';
import { alignUp, checkCoverage } from '../image/segments.js';
import type { Reader } from '../io/reader.js';
import { PT_NOTE, SHT_NOTE, type Headers, type SectionHeader } from './headers.js';

const NT_GNU_BUILD_ID = 3;
const ELF_NOTE_GOBUILDID_TAG = 4;
/** What the go command writes. Other build systems give every program one word, such as `redacted`. */
const GO_HASHES = /^[\w-]{20}(\/[\w-]{20})+$/;
const NOTE_HEADER_SIZE = 12;
/** Real ones have 8 to 83 bytes. */
const MAX_BUILD_ID_SIZE = 1024;
const FIRST_PAGE_SIZE = 4096;

type NoteTable = Pick<SectionHeader, 'offset' | 'size' | 'alignment'>;

/** `owner` fits in four bytes, with its NUL. */
function findIdNote(notes: Reader, alignment: number, owner: string, type: number): Buffer | undefined {
  for (let at = 0; notes.contains(at, NOTE_HEADER_SIZE + 4);) {
    const note = notes.fields(at, NOTE_HEADER_SIZE + 4, 'a note');
    const [nameSize, size] = [note.u32(0), note.u32(4)];
    const content = alignUp(at + NOTE_HEADER_SIZE + nameSize, alignment);
    if (note.u32(8) === type && nameSize === 4 && note.string(NOTE_HEADER_SIZE, 4) === owner) {
      return notes.bytes(content, Math.min(size, MAX_BUILD_ID_SIZE), 'the build ID');
    }
    at = alignUp(content + size, alignment);
  }
  return undefined;
}

export function findBuildId(notes: Reader, alignment: number): string | undefined {
  return findIdNote(notes, alignment, 'GNU', NT_GNU_BUILD_ID)?.toString('hex');
}

export function findGoBuildId(notes: Reader, alignment: number): string | undefined {
  const id = findIdNote(notes, alignment, 'Go', ELF_NOTE_GOBUILDID_TAG)?.toString('latin1');
  return id !== undefined && GO_HASHES.test(id) ? id : undefined;
}

function findIn(reader: Reader, places: readonly NoteTable[]): string | undefined {
  const cached = reader.cached();
  let total = 0;
  for (const { offset, size, alignment } of places) {
    const notes = cached.slice(offset, size, 'a table of notes');
    checkCoverage('notes', (total += size), reader);
    const id = findBuildId(notes, alignment === 8 ? 8 : 4);
    if (id !== undefined) return id;
  }
  return undefined;
}

export function readBuildId(headers: Headers, debugOnly: boolean, damage: Damage): string | undefined {
  const { reader, sections, programs } = headers;
  // In a debug file the program headers may describe the file that it came from.
  const loaded = debugOnly ? [] : programs.filter(({ type }) => type === PT_NOTE);
  const tables = loaded.map((note) => ({ ...note, size: note.fileSize }));
  const listed = sections.filter(({ type }) => type === SHT_NOTE);
  return damage.tolerate(() => findIn(reader, tables)) ?? damage.tolerate(() => findIn(reader, listed));
}

export function endOfLeadingNotes({ programs }: Headers): bigint | undefined {
  const last = programs.findLast(
    ({ type, offset, fileSize }) => type === PT_NOTE && offset + fileSize <= FIRST_PAGE_SIZE,
  );
  return last && last.address + BigInt(last.fileSize);
}
