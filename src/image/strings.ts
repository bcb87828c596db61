import { hex, malformed, type IncorekitError } from '../io/errors.js';
import type { Reader } from '../io/reader.js';
import { LIMITS } from './limits.js';

/** Nearly all names are shorter, so one small read is enough. */
const USUAL_NAME_LENGTH = 128;

/** A table of NUL-terminated names, in which one name may be the tail of another. */
export class StringTable {
  private readonly cached: Reader;

  constructor(
    private readonly reader: Reader,
    private readonly what: string,
  ) {
    this.cached = reader.cached();
  }

  get size(): number {
    return this.reader.size;
  }

  outside(offset: number): IncorekitError {
    return malformed(`a name at ${hex(offset)} is outside ${this.what}, which has ${this.size} bytes`);
  }

  at(offset: number): string {
    if (offset < 0 || offset > this.size) throw this.outside(offset);
    const left = this.size - offset;
    let bytes = this.cached.bytes(offset, Math.min(left, USUAL_NAME_LENGTH), this.what);
    let end = bytes.indexOf(0);
    if (end < 0) {
      bytes = this.cached.bytes(offset, Math.min(left, LIMITS.nameLength), this.what);
      end = bytes.indexOf(0);
    }
    return bytes.toString('utf8', 0, end < 0 ? bytes.length : end);
  }

  /**
   * A bit for each offset, set where a name that starts there contains one of `fragments`;
   * `undefined` if none does. It streams the table, and makes no string of any one name.
   */
  offsetsContaining(fragments: readonly string[]): Uint8Array | undefined {
    let marks: Uint8Array | undefined;
    const overlap = Math.min(this.size, LIMITS.nameLength);
    for (const { offset, bytes } of this.reader.windows(0, this.size, overlap, this.what)) {
      for (const fragment of fragments) {
        let marked = 0;
        let hit = bytes.indexOf(fragment, 0, 'latin1');
        for (; hit >= 0 && marked < bytes.length; hit = bytes.indexOf(fragment, marked, 'latin1')) {
          marks ??= new Uint8Array(Math.floor(this.size / 8) + 1);
          for (let at = hit; at >= marked && bytes[at] !== 0; at--) {
            const index = (offset + at) >>> 3;
            marks[index] = (marks[index] ?? 0) | (1 << ((offset + at) & 7));
          }
          marked = hit + 1;
        }
      }
    }
    return marks;
  }
}

export function isMarked(marks: Uint8Array, offset: number): boolean {
  return ((marks[offset >>> 3] ?? 0) & (1 << (offset & 7))) !== 0;
}
