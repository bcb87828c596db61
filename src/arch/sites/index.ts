import type { AddressRange, Image } from '../../image/image.js';
import { fileOffsetOf, lengthOf, readMemory, segmentAt } from '../../image/memory.js';
import { executableRanges } from '../code.js';
import { globalPointerOf } from '../cpus.js';
import { scanAarch64 } from './aarch64.js';
import { scanArm } from './arm.js';
import { scanPpc } from './ppc.js';
import { low32, Targets, type Block, type Scanner } from './targets.js';
import { scanElfI386, scanMachOI386, scanX86 } from './x86.js';

/** Finds the few instructions that can refer to an address, in a few milliseconds for each megabyte. */

const BLOCK_SIZE = 8 * 1024 * 1024;
/** The instructions and constants that make one address lie whole in some block. */
const BLOCK_OVERLAP = 0x4000;
const MAX_SITES = 65_536;

/** Addresses in order, each in an instruction or at its start. On ARM, bit 0 is set for Thumb code. */
export interface Sites {
  /** Their own fields lead to a target. Bytes that are no instruction may do so by chance. */
  readonly exact: readonly bigint[];
  /** They form an address from which later code could get to a target, such as a section anchor. */
  readonly near: readonly bigint[];
  /** False if there were too many to keep. */
  readonly isComplete: boolean;
}

function scannerOf({ cpu, format, layout }: Image): Scanner | undefined {
  if (cpu === 'x86' && format !== 'pe') return format === 'macho' ? scanMachOI386 : scanElfI386;
  if (cpu === 'x86' || cpu === 'x86_64') return scanX86;
  if (cpu === 'arm') return layout.littleEndian ? scanArm : undefined;
  return cpu === 'aarch64' ? scanAarch64 : cpu === 'ppc' ? scanPpc : undefined;
}

/** Without a scanner, a search has to decode all of the code. */
export function hasScanner(image: Image): boolean {
  return scannerOf(image) !== undefined;
}

const lastRead = new WeakMap<Image, { start: bigint; bytes: Buffer }>();

/** Searches come several in a row, mostly through the same code. */
function codeAt(image: Image, start: bigint, length: number): Buffer | undefined {
  const last = lastRead.get(image);
  const offset = last ? Number(start - last.start) : -1;
  if (last && offset >= 0 && offset + length <= last.bytes.length)
    return last.bytes.subarray(offset, offset + length);
  const stored = fileOffsetOf(image, start, length);
  const bytes =
    stored === undefined
      ? readMemory(image, start, length)
      : image.reader.bytes(stored - image.reader.base, length, 'code');
  if (bytes && length > (last?.bytes.length ?? 0)) lastRead.set(image, { start, bytes });
  return bytes;
}

function* blocksOf(image: Image, range: AddressRange): Generator<[start: bigint, block: Block]> {
  const globalPointer = globalPointerOf(image);
  for (let start = (range.start + 3n) & ~3n; start < range.end; start += BigInt(BLOCK_SIZE)) {
    const length = Math.min(lengthOf({ start, end: range.end }), BLOCK_SIZE + BLOCK_OVERLAP);
    const bytes = codeAt(image, start, length);
    if (!bytes) return;
    const block: Block = {
      code: new DataView(bytes.buffer, bytes.byteOffset, length),
      address: low32(start),
      littleEndian: image.layout.littleEndian,
      globalPointer: globalPointer === undefined ? undefined : low32(globalPointer),
      isWritable: (address) => !!segmentAt(image, start + BigInt((address - low32(start)) | 0))?.writable,
    };
    yield [start, block];
  }
}

/**
 * The instructions that may form, read, write or call any of `targets`, with no decoding. One that goes
 * through a pointer refers to the pointer: see `pointersTo`. `undefined` if the CPU has no scanner.
 */
export function sitesReferring(
  image: Image,
  targets: Iterable<bigint>,
  within?: AddressRange,
): Sites | undefined {
  const scan = scannerOf(image);
  if (!scan) return undefined;
  const wanted = new Targets(targets);
  const [exact, near] = [new Set<bigint>(), new Set<bigint>()];
  for (const range of executableRanges(image, within)) {
    for (const [start, block] of blocksOf(image, range)) {
      const hits = scan(block, wanted);
      for (const offset of hits.exact.slice(0, MAX_SITES - exact.size)) exact.add(start + BigInt(offset));
      for (const offset of hits.near.slice(0, MAX_SITES - near.size)) near.add(start + BigInt(offset));
    }
  }
  const inOrder = (sites: Set<bigint>): bigint[] => [...BigUint64Array.from(sites).sort()];
  return {
    exact: inOrder(exact),
    near: inOrder(near),
    isComplete: Math.max(exact.size, near.size) < MAX_SITES,
  };
}
