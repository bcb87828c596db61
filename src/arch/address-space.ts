import type { Image } from '../image/image.js';
import { readMemory, segmentAt } from '../image/memory.js';
import { readPointer, relocationAt } from '../image/pointers.js';
import type { Value } from './values.js';

const PAGE_SIZE = 4096;
/** Each page is read with this much of the next, so that no instruction is cut in two. */
const PAGE_OVERLAP = 32;
const MAX_CACHED_PAGES = 1024;

/** Aligned as any loader aligns, and far from the stack that machines use. */
const LOAD_BIAS = { 4: 0x4000_0000n, 8: 0x7f00_4000_0000n };

export interface Page {
  readonly start: bigint;
  /** Without the overlap. */
  readonly end: bigint;
  readonly view: DataView;
}

/**
 * An image as its code sees it. One that the loader moves is moved here too, so that a plain number or
 * a pointer that has lost its top half is not mistaken for an address. A PE image stays at its
 * preferred base, for which the addresses in its code are right as they stand.
 */
export class AddressSpace {
  readonly bias: bigint;
  readonly width: number;
  private readonly start: bigint;
  private readonly end: bigint;
  /** At its preferred base, a PE file differs only in its imports, which hold offsets below that base. */
  private readonly holdsPointersInPlace: boolean;
  private readonly pages = new Map<bigint, Page>();

  constructor(readonly image: Image) {
    const { segments, layout, format, placement } = image;
    this.width = layout.wordSize * 8;
    this.start = segments[0]?.start ?? 0n;
    this.end = segments.at(-1)?.end ?? 0n;
    this.holdsPointersInPlace =
      format === 'pe' && image.kind !== 'object' && this.start > this.end - this.start;
    const hasRoom = this.end < 1n << BigInt(this.width - 1);
    this.bias = format !== 'pe' && placement.moves !== 'never' && hasRoom ? LOAD_BIAS[layout.wordSize] : 0n;
  }

  /** The link-time address that a value points at, if it points into the image or just past it. */
  addressOf(value: Value): bigint | undefined {
    if (value === undefined || value === 0n) return undefined;
    const address = value - this.bias;
    return address >= this.start && address <= this.end ? address : undefined;
  }

  pageAt(value: bigint): Page | undefined {
    const address = value - this.bias;
    const segment = segmentAt(this.image, address);
    if (!segment) return undefined;
    const start = address - ((address - segment.start) % BigInt(PAGE_SIZE));
    let page = this.pages.get(start);
    if (!page) {
      const left = Number(segment.end - start);
      const bytes = new Uint8Array(PAGE_SIZE + PAGE_OVERLAP);
      bytes.set(readMemory(this.image, start, Math.min(left, bytes.length)) ?? []);
      const end = start + BigInt(Math.min(left, PAGE_SIZE));
      page = { start: start + this.bias, end: end + this.bias, view: new DataView(bytes.buffer) };
      if (this.pages.size >= MAX_CACHED_PAGES) this.pages.clear();
      this.pages.set(start, page);
    }
    return page;
  }

  /** Toggles a bit of our own copy of the image. */
  flipBit(value: bigint, bit: number): void {
    // The page before holds a copy of this one's first bytes.
    for (const page of new Set([this.pageAt(value), this.pageAt(value - BigInt(PAGE_OVERLAP))])) {
      const offset = page ? Number(value - page.start) : 0;
      page?.view.setUint8(offset, page.view.getUint8(offset) ^ (1 << bit));
    }
  }

  /** On ppc64 ELFv1, the loader fills an entry of the PLT with a function's entry point and TOC pointer. */
  private copiedFromDescriptor(address: bigint): { value: Value } | undefined {
    for (const offset of [0n, 8n]) {
      const relocation = relocationAt(this.image, address - offset);
      if (relocation?.type !== 'R_PPC64_JMP_SLOT') continue;
      const word =
        relocation.target === undefined ? undefined : readPointer(this.image, relocation.target + offset);
      return { value: word === undefined ? undefined : word + this.bias };
    }
    return undefined;
  }

  /** What the loader leaves in a word that the file gives as `stored`. */
  relocated(at: bigint, stored: bigint): Value {
    if (this.holdsPointersInPlace) return stored;
    const copied = this.image.usesFunctionDescriptors ? this.copiedFromDescriptor(at - this.bias) : undefined;
    if (copied) return copied.value;
    const relocation = relocationAt(this.image, at - this.bias);
    if (!relocation) return stored;
    return relocation.target === undefined ? undefined : relocation.target + this.bias;
  }

  /** Reads a 4- or 8-byte integer. Narrower ones play no part in making an address. */
  read(at: bigint, size: number): Value {
    const page = size >= 4 ? this.pageAt(at) : undefined;
    if (!page) return undefined;
    const offset = Number(at - page.start);
    const { littleEndian } = this.image.layout;
    return this.relocated(
      at,
      size === 8
        ? page.view.getBigUint64(offset, littleEndian)
        : BigInt(page.view.getUint32(offset, littleEndian)),
    );
  }
}
