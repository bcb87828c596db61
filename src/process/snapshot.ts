import type { AddressRange } from '../image/image.js';
import { spanAt } from '../image/memory.js';
import type { ByteSource } from '../io/source.js';
import type { BytePath } from '../tree/names.js';
import type { Place } from '../tree/tree.js';

/** The memory of a process, running or dumped. All addresses here are those of the process. */

export interface Mapping extends AddressRange {
  /** `undefined` for anonymous memory. */
  readonly path: BytePath | undefined;
  /** The name no longer leads to the file that is mapped. */
  readonly deleted: boolean;
  /** 0 where the snapshot does not tell. */
  readonly inode: bigint;
  readonly offset: bigint;
  /** gdb leaves no trace of the permissions of a mapping that it omits. */
  readonly executable: boolean | undefined;
}

/**
 * `unchanged`: a dump omits it, and would hold it had the process written to it.
 * `omitted`: a dump omits it, and also omits memory that was written to.
 * `cut-off`: it lies past the end of a truncated dump.
 */
export type Absence = 'unchanged' | 'omitted' | 'cut-off' | 'unmapped';

export interface Piece extends AddressRange {
  readonly content: Buffer | Absence;
}

/** A file that may be the one behind a mapping. Whoever takes it closes its source. */
export interface Candidate {
  readonly source: ByteSource;
  /** As reports show it. */
  readonly path: string;
  /** `undefined` for a deleted file, whose former neighbours now belong to its successor. */
  readonly place: Place | undefined;
  /** The system says that it is the very file that is mapped. Any other needs the same build ID. */
  readonly isMapped: boolean;
}

export interface Snapshot {
  readonly kind: 'process' | 'core-dump';
  /** Those of files, and anonymous ones that hold code or lead up to it. In address order. */
  readonly mappings: readonly Mapping[];
  /** Why the list of mapped files may be incomplete. */
  readonly doubt?: string | undefined;
  /** Pieces that cover a small range, in order. */
  read(range: AddressRange): Piece[];
  /** The ways to a mapping's file, the best first. Each gives `undefined` if no file is there. */
  candidates(mapping: Mapping): (() => Candidate | undefined)[];
  /** Throws if what was read of these mappings may no longer be what is there. */
  assertStillMapped(mappings: readonly Mapping[]): void;
}

const DELETED = ' (deleted)';

/** Linux marks a name that no longer leads to its file, in `maps` and in a dump alike. */
export function splitDeleted(name: BytePath): Pick<Mapping, 'path' | 'deleted'> {
  const deleted = name.endsWith(DELETED);
  return { path: deleted ? name.slice(0, -DELETED.length) : name, deleted };
}

/** How many of `count` ascending starts are not above `address`. */
export function countUpTo(count: number, startOf: (index: number) => bigint, address: bigint): number {
  let low = 0;
  for (let high = count; low < high;) {
    const middle = (low + high) >>> 1;
    if (startOf(middle) <= address) low = middle + 1;
    else high = middle;
  }
  return low;
}

export function mappingAt(mappings: readonly Mapping[], address: bigint): Mapping | undefined {
  const mapping = mappings[countUpTo(mappings.length, (index) => mappings[index]?.start ?? 0n, address) - 1];
  return mapping && address < mapping.end ? mapping : undefined;
}

/** The bytes at an address, if the snapshot holds them all. */
export function heldBytes(
  snapshot: Pick<Snapshot, 'read'>,
  address: bigint,
  length: number,
): Buffer | undefined {
  const contents = snapshot.read(spanAt(address, length)).map(({ content }) => content);
  return contents.every((content) => typeof content !== 'string') ? Buffer.concat(contents) : undefined;
}
