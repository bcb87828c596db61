import { applyEdits, type Edit } from '../io/edits.js';
import type { Reader } from '../io/reader.js';

/** Streams a span as it will be after `edits`. Each chunk is good only until the next. */
export function* editedChunks(
  reader: Reader,
  offset: number,
  length: number,
  edits: readonly Edit[],
): Generator<Buffer> {
  let start = reader.base + offset;
  for (const chunk of reader.chunks(offset, length, 'the file')) {
    const touched = edits.some((edit) => touches(edit, start, chunk.length));
    // The source may have lent us its own memory.
    const edited = touched ? Buffer.from(chunk) : chunk;
    if (touched) applyEdits(edited, edits, start);
    yield edited;
    start += chunk.length;
  }
}

export function touches({ offset, bytes }: Edit, start: number, length: number): boolean {
  return offset < start + length && start < offset + bytes.length;
}
