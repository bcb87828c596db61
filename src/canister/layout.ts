import { firstFrom } from '../audit/locate.js';
import type { AddressRange } from '../image/image.js';
import { spanAt } from '../image/memory.js';
import type { Part, Spot } from './canister.js';

export interface Placed extends AddressRange {
  readonly part: Part;
}

/** Where the parts of the object are in the file. */
export class Layout {
  readonly bases = new Map<Part, bigint>();
  /** In order, and apart. Merged constants are left out, since they may overlap. */
  private readonly placed: Placed[] = [];
  private readonly merged: AddressRange[] = [];
  private readonly starts: bigint[] = [];

  /** The first part that ends after `address`. */
  firstAfter(address: bigint): Placed | undefined {
    const next = firstFrom(this.starts, address + 1n);
    const previous = this.placed[next - 1];
    return previous && address < previous.end ? previous : this.placed[next];
  }

  /** The part that ends last at or before `address`. */
  lastBefore(address: bigint): Placed | undefined {
    return this.placed[firstFrom(this.starts, address) - 1];
  }

  spotAt(address: bigint): Spot | undefined {
    const placed = this.firstAfter(address);
    return placed && placed.start <= address
      ? { part: placed.part, offset: Number(address - placed.start) }
      : undefined;
  }

  /** Parts lie apart, except that a linker may fold equal functions or constants into one. */
  hasRoom(part: Part, base: bigint): boolean {
    const { end } = spanAt(base, part.size);
    const other = this.firstAfter(base);
    if (!other || other.start >= end || part.size === 0) return true;
    const isConstant = !part.section.writable && !other.part.section.writable;
    return isConstant && (part.isMerged || (other.start === base && other.end === end));
  }

  put(part: Part, base: bigint): void {
    this.bases.set(part, base);
    if (part.isMerged) this.merged.push(spanAt(base, part.size));
    const index = firstFrom(this.starts, base);
    if (part.isMerged || part.size === 0 || this.starts[index] === base) return;
    this.starts.splice(index, 0, base);
    this.placed.splice(index, 0, { part, ...spanAt(base, part.size) });
  }

  /** In order of their starts. */
  mergedRanges(): readonly AddressRange[] {
    return this.merged.sort((a, b) => Number(a.start - b.start));
  }

  /** With the merged constants. */
  ranges(): AddressRange[] {
    return [...this.bases].map(([part, base]) => spanAt(base, part.size));
  }
}
