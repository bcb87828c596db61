import { ByteStream } from '../image/byte-stream.js';
import { LIMITS } from '../image/limits.js';
import { checkLimit, hex, malformed } from '../io/errors.js';
import type { Reader } from '../io/reader.js';

const WHAT = 'the export trie';
const EXPORT_SYMBOL_FLAGS_KIND_MASK = 0x3;
const EXPORT_SYMBOL_FLAGS_REEXPORT = 0x8;
const MAX_NAME_BYTES = 4 * LIMITS.matchingNameBytes;

export interface Export {
  readonly name: string;
  /** From the image's base. */
  readonly offset: bigint;
}

/** A node that is yet to be visited, with the edge that leads to it. */
interface Step {
  readonly at: number;
  /** The length of the name before the edge. */
  readonly depth: number;
  readonly edgeStart: number;
  readonly edgeEnd: number;
}

/** A trie, flattened once. Every scheme asks for a few names, so only those that match become strings. */
export class ExportTrie {
  private readonly bytes: Buffer;
  /** All names, each ended by a NUL. */
  private names = Buffer.allocUnsafe(64 * 1024);
  /** Where each name starts, and last where they end. */
  private readonly starts = [0];
  /** Where the trie holds each export's offset. */
  private readonly offsetsAt: number[] = [];

  constructor(trie: Reader) {
    const bytes = (this.bytes = trie.bytes(0, trie.size, WHAT));
    const stream = new ByteStream(bytes, WHAT);
    const path = new Uint8Array(LIMITS.nameLength);
    const pending: Step[] = [{ at: 0, depth: 0, edgeStart: 0, edgeEnd: 0 }];
    let consumed = 0;
    for (let step = pending.pop(); step; step = pending.pop()) {
      let { depth } = step;
      for (let at = step.edgeStart; at < step.edgeEnd && depth < path.length; at++)
        path[depth++] = bytes[at] ?? 0;
      stream.position = step.at;
      const infoSize = stream.count();
      const children = stream.position + infoSize;
      if (
        infoSize > 0 &&
        !(stream.count() & (EXPORT_SYMBOL_FLAGS_KIND_MASK | EXPORT_SYMBOL_FLAGS_REEXPORT))
      ) {
        this.add(path.subarray(0, depth), stream.position);
      }
      stream.position = children;
      for (let left = stream.byte(); left > 0; left--) {
        const edgeStart = stream.position;
        const edgeEnd = stream.skipName();
        pending.push({ at: stream.count(), depth, edgeStart, edgeEnd });
      }
      // A tree visits each byte once at most.
      consumed += stream.position - step.at;
      if (consumed > trie.size) throw malformed(`${WHAT} loops at ${hex(step.at)}`);
    }
  }

  private add(name: Uint8Array, offsetAt: number): void {
    const start = this.starts[this.offsetsAt.length] ?? 0;
    const end = start + name.length + 1;
    if (end > this.names.length) {
      checkLimit('bytes of exported names', end, MAX_NAME_BYTES);
      this.names = Buffer.concat([this.names], 2 * this.names.length);
    }
    this.names.set(name, start);
    this.names[end - 1] = 0;
    this.starts.push(end);
    this.offsetsAt.push(offsetAt);
  }

  private entry(index: number): Export {
    const name = this.names.toString('utf8', this.starts[index], (this.starts[index + 1] ?? 0) - 1);
    return { name, offset: new ByteStream(this.bytes, WHAT, this.offsetsAt[index]).uleb() };
  }

  private *indexesWith(fragment: string): Generator<number> {
    const { starts } = this;
    const names = this.names.subarray(0, starts.at(-1));
    for (let index = 0; index < this.offsetsAt.length; index++) {
      const hit = names.indexOf(fragment, starts[index], 'latin1');
      if (hit < 0) return;
      while ((starts[index + 1] ?? Infinity) <= hit) index++;
      yield index;
    }
  }

  private indexesAt(mayBeWanted: (offset: number) => boolean): number[] {
    const stream = new ByteStream(this.bytes, WHAT);
    return [...this.offsetsAt.keys()].filter((index) => {
      stream.position = this.offsetsAt[index] ?? 0;
      return mayBeWanted(stream.count());
    });
  }

  /** Those whose names contain one of `fragments`. Without any, those whose rounded offset `mayBeWanted`. */
  *exports(
    fragments?: readonly string[],
    mayBeWanted: (offset: number) => boolean = () => true,
  ): Generator<Export> {
    const matching = fragments && new Set(fragments.flatMap((fragment) => [...this.indexesWith(fragment)]));
    const indexes = matching ? [...matching].sort((a, b) => a - b) : this.indexesAt(mayBeWanted);
    for (const index of indexes) yield this.entry(index);
  }
}
