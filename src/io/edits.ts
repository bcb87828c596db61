import { Reader } from './reader.js';
import type { ByteSource } from './source.js';

/** Bytes to put at a file offset. An edit never changes a file's length. */
export interface Edit {
  readonly offset: number;
  readonly bytes: Uint8Array;
  /** What the bytes are, for a person: `digest`, `PE checksum`. */
  readonly purpose: string;
}

/** Applies the parts of `edits` that fall in `window`, which holds the file's bytes from `windowOffset`. */
export function applyEdits(window: Uint8Array, edits: readonly Edit[], windowOffset = 0): void {
  for (const { offset, bytes } of edits) {
    const start = Math.max(offset, windowOffset);
    const end = Math.min(offset + bytes.length, windowOffset + window.length);
    if (start < end) window.set(bytes.subarray(start - offset, end - offset), start - windowOffset);
  }
}

/** An edit that changes the file, with the bytes that undo it. */
export interface Change extends Edit {
  readonly before: Uint8Array;
}

/** The edits that would change `source`. */
export function changesTo(source: ByteSource, edits: readonly Edit[]): Change[] {
  const reader = new Reader(source);
  return edits
    .map((edit) => ({
      ...edit,
      before: Buffer.from(reader.bytes(edit.offset, edit.bytes.length, edit.purpose)),
    }))
    .filter(({ before, bytes }) => !before.equals(bytes));
}

/** `source` as it would be after `edits`. Closing it leaves `source` open. */
export function editedSource(source: ByteSource, edits: readonly Edit[]): ByteSource {
  return {
    size: source.size,
    read(offset, length, scratch) {
      const stored = source.read(offset, length, scratch);
      const touched = edits.some(
        (edit) => edit.offset < offset + length && offset < edit.offset + edit.bytes.length,
      );
      if (!touched) return stored;
      const copy = Buffer.allocUnsafeSlow(length);
      stored.copy(copy);
      applyEdits(copy, edits, offset);
      return copy;
    },
    assertUnchanged: () => source.assertUnchanged(),
    close: () => undefined,
  };
}
