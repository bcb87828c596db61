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
