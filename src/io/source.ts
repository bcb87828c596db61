/** Random access to a file's bytes. Callers check bounds; see `Reader`. */
export interface ByteSource {
  readonly size: number;
  /**
   * Exactly `length` bytes, which the caller must not change. A source that has to copy may use
   * `scratch`, and the result is then good only until `scratch` is used again.
   */
  read(offset: number, length: number, scratch?: Buffer): Buffer;
  /** Throws `file-changed` if the bytes may differ from when the source was opened. */
  assertUnchanged(): void;
  close(): void;
}

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

export function memorySource(bytes: Uint8Array): ByteSource {
  const buffer = asBuffer(bytes);
  return {
    size: buffer.length,
    read: (offset, length) => buffer.subarray(offset, offset + length),
    assertUnchanged: () => undefined,
    close: () => undefined,
  };
}
