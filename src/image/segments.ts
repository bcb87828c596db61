import { checkLimit, hex, malformed } from '../io/errors.js';
import type { Reader } from '../io/reader.js';
import type { Segment } from './image.js';
import { LIMITS } from './limits.js';
import { segmentAt } from './memory.js';

export function alignUp(value: number, alignment: number): number {
  return Math.ceil(value / alignment) * alignment;
}

/** Refuses parts that name the same bytes over and over, so that reading them all stays linear. */
export function checkCoverage(what: string, total: number, reader: Reader): void {
  checkLimit(`bytes of ${what}`, total, LIMITS.coverage * reader.size);
}

/** Checks each segment against the file and the address space. */
export function checkSegments(reader: Reader, segments: readonly Segment[]): void {
  const addressSpace = 1n << BigInt(8 * reader.layout.wordSize);
  for (const { name, start, end, offset, fileSize } of segments) {
    if (fileSize > 0) reader.check(offset, fileSize, name);
    if (fileSize > end - start) {
      throw malformed(`${name} has ${fileSize} bytes in the file but only ${end - start} in memory`);
    }
    if (end > addressSpace)
      throw malformed(`${name} at ${hex(start)} runs past the end of the address space`);
  }
}

/** Checks segments against the file and each other, and gives those that map anything, in address order. */
export function arrangeSegments(reader: Reader, segments: readonly Segment[]): Segment[] {
  checkSegments(reader, segments);
  const stored = segments.reduce((sum, { fileSize }) => sum + fileSize, 0);
  const sorted = segments.filter(({ start, end }) => start < end).sort((a, b) => Number(a.start - b.start));
  sorted.forEach((segment, index) => {
    const next = sorted[index + 1];
    if (next && next.start < segment.end) {
      throw malformed(`${segment.name} and ${next.name} overlap at ${hex(next.start)}`);
    }
  });
  checkCoverage('segments', stored, reader);
  return sorted;
}

/** Reads the tables that a header locates by address, while the image is still being put together. */
export class AddressSpace {
  private readonly cached: Reader;

  constructor(
    readonly reader: Reader,
    readonly segments: readonly Segment[],
  ) {
    this.cached = reader.cached();
  }

  /** What the file holds from `address` to the end of its segment. */
  from(address: bigint, what: string): Reader {
    const segment = segmentAt(this, address);
    const within = segment ? Number(address - segment.start) : 0;
    if (!segment || within >= segment.fileSize) {
      throw malformed(`${what} is at ${hex(address)}, which is not loaded from the file`);
    }
    return this.cached.slice(segment.offset + within, segment.fileSize - within, what);
  }

  table(address: bigint, length: number, what: string): Reader {
    return (length === 0 ? this.cached : this.from(address, what)).slice(0, length, what);
  }

  /** The integer that a relocation finds in place. Memory that the file does not hold is zero. */
  stored(address: bigint, size: number): bigint {
    const segment = segmentAt(this, address);
    if (!segment) throw malformed(`a relocation is at ${hex(address)}, which is in no segment`);
    const within = Number(address - segment.start);
    if (within + size > segment.fileSize) return 0n;
    const fields = this.cached.fields(segment.offset + within, size, 'a relocated word');
    return size === 8 ? fields.u64(0) : BigInt(fields.u32(0));
  }
}
