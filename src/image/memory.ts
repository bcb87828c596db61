import { hex, malformed } from '../io/errors.js';
import { CHUNK_SIZE } from '../io/scratch.js';
import type { AddressRange, Image, Section, Segment } from './image.js';

/** The one place where addresses become file offsets. */

const PAGE_SIZE = 4096n;

/** A run of memory, and where the image's reader holds it; `undefined` for bytes that the loader zeroes. */
export interface Extent {
  readonly offset: number | undefined;
  readonly length: number;
}

export function contains(range: AddressRange, address: bigint): boolean {
  return address >= range.start && address < range.end;
}

export function overlaps(a: AddressRange, b: AddressRange): boolean {
  return a.start < b.end && b.start < a.end;
}

export function spanAt(start: bigint, length: number): AddressRange {
  return { start, end: start + BigInt(length) };
}

export function lengthOf(range: AddressRange): number {
  return Number(range.end - range.start);
}

export function segmentAt(image: Pick<Image, 'segments'>, address: bigint): Segment | undefined {
  const { segments } = image;
  let low = 0;
  for (let high = segments.length; low < high;) {
    const middle = (low + high) >>> 1;
    if ((segments[middle]?.start ?? 0n) <= address) low = middle + 1;
    else high = middle;
  }
  const segment = segments[low - 1];
  return segment && address < segment.end ? segment : undefined;
}

export function sectionAt(image: Image, address: bigint): Section | undefined {
  return image.sections.find((section) => contains(section, address));
}

/** The part of a segment that the file holds. */
export function storedPart(segment: Segment): AddressRange {
  return spanAt(segment.start, segment.fileSize);
}

/** The offset from the start of the file (of a fat one too), if the file holds all `length` bytes. */
export function fileOffsetOf(image: Image, address: bigint, length = 1): number | undefined {
  const segment = segmentAt(image, address);
  if (!segment) return undefined;
  const within = Number(address - segment.start);
  return within + length <= segment.fileSize ? image.reader.base + segment.offset + within : undefined;
}

/** Where the byte at an offset from the start of the file is loaded, if it is. */
export function addressOfOffset(image: Image, offset: number): bigint | undefined {
  const at = offset - image.reader.base;
  const segment = image.segments.find((each) => at >= each.offset && at < each.offset + each.fileSize);
  return segment && segment.start + BigInt(at - segment.offset);
}

/** An ELF loader maps whole pages of the file, so the bytes that share a page with a segment are in memory. */
function paddingAt(image: Image, address: bigint): { offset: number; end: bigint } | undefined {
  if (image.format !== 'elf' || image.kind === 'object') return undefined;
  const page = spanAt(address - (address % PAGE_SIZE), Number(PAGE_SIZE));
  // Of two segments in one page, the later is mapped over the earlier.
  const owner = image.segments.findLast((segment) => overlaps(segment, page));
  if (!owner || owner.fileSize === 0) return undefined;
  // What follows zero-filled memory in its page depends on the loader.
  if (address >= owner.end && owner.fileSize !== lengthOf(owner)) return undefined;
  const next = image.segments.find((segment) => segment.start > address)?.start ?? page.end;
  const end = next < page.end ? next : page.end;
  const offset = owner.offset + Number(address - owner.start);
  return image.reader.contains(offset, Number(end - address)) ? { offset, end } : undefined;
}

/** Where each byte of `range` comes from, or the first address that is not mapped. */
export function mapRange(image: Image, range: AddressRange): Extent[] | { unmapped: bigint } {
  if (image.debugOnly) return { unmapped: range.start };
  const extents: Extent[] = [];
  for (let address = range.start; address < range.end;) {
    const segment = segmentAt(image, address);
    let piece: { offset: number | undefined; end: bigint } | undefined;
    if (!segment) piece = paddingAt(image, address);
    else if (address >= storedPart(segment).end) piece = { offset: undefined, end: segment.end };
    else piece = { offset: segment.offset + Number(address - segment.start), end: storedPart(segment).end };
    if (!piece) return { unmapped: address };
    const end = piece.end < range.end ? piece.end : range.end;
    extents.push({ offset: piece.offset, length: Number(end - address) });
    address = end;
  }
  return extents;
}

/** Zero-filled memory costs a file nothing to claim, so only this much of it counts as readable. */
export const MAX_ZERO_FILL = 256 * 1024 * 1024;

export function isMapped(image: Image, range: AddressRange): boolean {
  const extents = mapRange(image, range);
  if (!Array.isArray(extents)) return false;
  const zeros = extents.reduce((sum, { offset, length }) => sum + (offset === undefined ? length : 0), 0);
  return zeros <= MAX_ZERO_FILL;
}

/** Streams memory as it is before relocation. Each chunk is good only until the next. */
export function* memoryChunks(image: Image, range: AddressRange): Generator<Buffer> {
  const extents = mapRange(image, range);
  if (!Array.isArray(extents)) throw malformed(`address ${hex(extents.unmapped)} is in no segment`);
  for (const { offset, length } of extents) {
    if (offset !== undefined) {
      yield* image.reader.chunks(offset, length, 'a segment');
      continue;
    }
    const zeros = Buffer.alloc(Math.min(length, CHUNK_SIZE));
    for (let left = length; left > 0; left -= zeros.length) yield zeros.subarray(0, left);
  }
}

/** Most reads are of a word or a name, for which streaming costs more than the bytes. */
const SMALL_READ = 1024;

/** A copy of a small run of memory, or `undefined` if any of it is not mapped. */
export function readMemory(image: Image, address: bigint, length: number): Buffer | undefined {
  const offset = image.debugOnly || length <= 0 ? undefined : fileOffsetOf(image, address, length);
  if (offset !== undefined && length <= SMALL_READ) {
    return Buffer.from(image.reader.bytes(offset - image.reader.base, length, 'a segment'));
  }
  const range = spanAt(address, length);
  if (!isMapped(image, range)) return undefined;
  const copy = Buffer.allocUnsafeSlow(length);
  let filled = 0;
  for (const chunk of memoryChunks(image, range)) filled += chunk.copy(copy, filled);
  return copy;
}

/** Streams the stored bytes of `within` (by default all) in windows that overlap by `overlap` bytes. */
export function* memoryWindows(
  image: Image,
  overlap: number,
  within?: AddressRange,
): Generator<{ address: bigint; bytes: Buffer }> {
  for (const segment of image.segments) {
    const stored = storedPart(segment);
    const start = within && within.start > stored.start ? within.start : stored.start;
    const end = within && within.end < stored.end ? within.end : stored.end;
    if (start >= end) continue;
    const offset = segment.offset + Number(start - segment.start);
    for (const window of image.reader.windows(offset, Number(end - start), overlap, 'a segment')) {
      yield { address: start + BigInt(window.offset - offset), bytes: window.bytes };
    }
  }
}

/** The addresses at which `needle` is loaded, in order. Symbol tables and debug data are not searched. */
export function* searchMemory(image: Image, needle: Uint8Array, within?: AddressRange): Generator<bigint> {
  for (const { address, bytes } of memoryWindows(image, needle.length - 1, within)) {
    for (let at = bytes.indexOf(needle); at >= 0; at = bytes.indexOf(needle, at + 1)) {
      yield address + BigInt(at);
    }
  }
}

/** The first `count` items, without producing the rest. */
export function take<T>(items: Iterable<T>, count: number): T[] {
  const taken: T[] = [];
  for (const item of items) if (taken.push(item) >= count) break;
  return taken;
}
