import { PF_X } from '../elf/headers.js';
import type { AddressRange } from '../image/image.js';
import { hex, malformed } from '../io/errors.js';
import { Reader } from '../io/reader.js';
import type { ByteSource } from '../io/source.js';
import { candidateUnder, type Root } from './candidates.js';
import { readCoreNotes, type CoreNotes } from './core-notes.js';
import { CoreSegments } from './core-segments.js';
import { mappingAt, type Absence, type Mapping, type Piece, type Snapshot } from './snapshot.js';

/** An ELF core dump, as Linux and gdb write it. Only its tables and the pages that are asked for are read. */

const NO_FILE_NOTE =
  'the dump does not list the mapped files (it has no NT_FILE note), so only the images that it holds whole ' +
  'can be examined; take the dump with gcore, or examine the files themselves';

const lower = (a: bigint, b: bigint): bigint => (a < b ? a : b);

function inOrder(mappings: Mapping[]): Mapping[] {
  mappings.sort((a, b) => Number(a.start - b.start));
  mappings.forEach(({ start, end }, index) => {
    if (end <= start || start < (mappings[index - 1]?.end ?? 0n)) {
      throw malformed(`the mapping at ${hex(start)} in the NT_FILE note is empty or overlaps another`);
    }
  });
  return mappings;
}

function listMappings(segments: CoreSegments, { files = [], vdso }: CoreNotes): Mapping[] {
  const named = inOrder(
    files.map((file) => {
      const segment = segments.holding(file.start);
      return { ...file, executable: segment && (segment.flags & PF_X) !== 0 };
    }),
  );
  const anonymous: Mapping[] = [];
  for (let rank = 0, next = segments.at(0); next; rank++) {
    const { address: start, memorySize, flags } = next;
    next = segments.at(rank + 1);
    const [end, executable] = [start + memorySize, (flags & PF_X) !== 0];
    const leadsUpToCode = next?.address === end && next.address !== vdso && (next.flags & PF_X) !== 0;
    if ((executable || leadsUpToCode) && start !== vdso && !mappingAt(named, start)) {
      anonymous.push({ start, end, executable, path: undefined, deleted: false, inode: 0n, offset: 0n });
    }
  }
  return [...named, ...anonymous].sort((a, b) => Number(a.start - b.start));
}

/**
 * Bit 0 of `coredump_filter` selects anonymous memory, and with it every private mapping of a file that was
 * written to. So if the stack is there, what is not there was as the file had it.
 */
function holdsWrittenPages(segments: CoreSegments, { stack }: CoreNotes): boolean {
  if (stack === undefined) return false;
  const segment = segments.holding(stack);
  return segment !== undefined && stack - segment.address < segment.fileSize;
}

export function readCoreDump(source: ByteSource, roots: readonly Root[]): Snapshot {
  const segments = new CoreSegments(new Reader(source));
  const notes = readCoreNotes(segments);
  const mappings = listMappings(segments, notes);
  const leftOut: Absence = holdsWrittenPages(segments, notes) ? 'unchanged' : 'omitted';

  function pieceFrom(start: bigint, limit: bigint): Piece {
    const segment = segments.from(start);
    const isInside = segment !== undefined && segment.address <= start;
    const border = !segment ? limit : isInside ? segment.address + segment.memorySize : segment.address;
    const end = lower(limit, border);
    if (!isInside || start - segment.address >= segment.fileSize) {
      const mapping = mappingAt(mappings, start);
      if (mapping?.path !== undefined) return { start, end: lower(end, mapping.end), content: leftOut };
      return { start, end, content: isInside ? 'omitted' : 'unmapped' };
    }
    const within = Number(start - segment.address);
    const claimed = Math.min(Number(end - start), segment.fileSize - within);
    const length = Math.min(claimed, source.size - segment.offset - within);
    if (length <= 0) return { start, end, content: 'cut-off' };
    const content = segments.reader.bytes(segment.offset + within, length, 'a segment');
    return { start, end: start + BigInt(length), content };
  }

  return {
    kind: 'core-dump',
    mappings,
    doubt: notes.files ? undefined : NO_FILE_NOTE,
    read({ start, end }: AddressRange): Piece[] {
      const pieces: Piece[] = [];
      for (let at = start; at < end; at = pieces.at(-1)?.end ?? end) pieces.push(pieceFrom(at, end));
      return pieces;
    },
    candidates: ({ path }) => roots.map((root) => () => candidateUnder(root, path)),
    assertStillMapped: () => source.assertUnchanged(),
  };
}
