import {
  decodeProgramHeader,
  ET_DYN,
  ET_EXEC,
  PF_W,
  PF_X,
  PT_LOAD,
  type ProgramHeader,
} from '../elf/headers.js';
import type { AddressRange } from '../image/image.js';
import { LIMITS } from '../image/limits.js';
import { IncorekitError } from '../io/errors.js';
import { Fields, Reader, type Layout } from '../io/reader.js';
import { memorySource } from '../io/source.js';
import { ELF64_HEADER_SIZE, locateProgramHeaders } from './program-headers.js';
import { hasElfMagic } from './signs.js';
import { heldBytes, mappingAt, type Mapping, type Snapshot } from './snapshot.js';

/** Finds the programs and libraries in a snapshot by their ELF headers, which no list of the loader's can hide. */

export interface LoadedImage {
  /** The mapping that starts with the ELF header. */
  readonly mapping: Mapping;
  readonly layout: Layout;
  /** As they are in memory. */
  readonly programs: readonly ProgramHeader[];
  readonly loads: readonly ProgramHeader[];
  /** Add it to a link-time address to get that in the process. */
  readonly bias: bigint;
  /** In the process. */
  readonly extent: AddressRange;
}

/** A file that may hold code, but of which no loaded image could be made out. */
export interface Stray {
  readonly mapping: Mapping;
  /** The snapshot holds the start of the file, and that is no loaded ELF image. */
  readonly isHeld: boolean;
}

function readImage(snapshot: Snapshot, mapping: Mapping, header: Buffer): LoadedImage | undefined {
  const { layout, type, offset, count, entrySize } = locateProgramHeaders(new Reader(memorySource(header)));
  if ((type !== ET_EXEC && type !== ET_DYN) || count > LIMITS.segments) return undefined;
  const bytes = heldBytes(snapshot, mapping.start + BigInt(offset), count * entrySize);
  if (!bytes) return undefined;
  const table = new Fields(bytes, layout, 'the program header table');
  const programs = Array.from({ length: count }, (_, index) => decodeProgramHeader(table, index * entrySize));
  const loads = programs
    .filter((each) => each.type === PT_LOAD)
    .sort((a, b) => Number(a.address - b.address));
  const [first, last] = [loads[0], loads.at(-1)];
  if (!first || !last) return undefined;
  const bias = mapping.start - (first.address - BigInt(first.offset));
  const extent = { start: mapping.start, end: bias + last.address + last.memorySize };
  return { mapping, layout, programs, loads, bias, extent };
}

/** Whether the process has the image's own file at `address`, from the offset that `load` calls for. */
export function mapsSegment(
  { mappings }: Snapshot,
  { mapping: head, bias }: LoadedImage,
  load: ProgramHeader,
  address = bias + load.address,
): boolean {
  const mapping = mappingAt(mappings, address);
  if (!mapping || mapping.path !== head.path || mapping.inode !== head.inode) return false;
  return mapping.start - (mapping.offset - head.offset) === bias + load.address - BigInt(load.offset);
}

/** A file that is only read through a mapping has a header too, but its segments are not in their places. */
function isLoaded(snapshot: Snapshot, image: LoadedImage): boolean {
  return image.loads.some((load) => {
    const mapping = mappingAt(snapshot.mappings, image.bias + load.address);
    if (!mapping || load.fileSize === 0) return false;
    // Code may have been moved to huge pages, and an emulator maps it without the permission to run it.
    if (load.flags & PF_X && mapping.executable)
      return mapping.path === undefined || mapsSegment(snapshot, image, load);
    return (load.flags & PF_W) !== 0 && mapping !== image.mapping && mapsSegment(snapshot, image, load);
  });
}

function imageAt(snapshot: Snapshot, mapping: Mapping, header: Buffer): LoadedImage | undefined {
  try {
    const image = hasElfMagic(header) ? readImage(snapshot, mapping, header) : undefined;
    return image && isLoaded(snapshot, image) ? image : undefined;
  } catch (error) {
    // The file is then named as one that was not examined.
    if (error instanceof IncorekitError && error.code === 'malformed') return undefined;
    throw error;
  }
}

function fileKey({ path, inode, deleted }: Mapping): string {
  return `${inode} ${deleted} ${path}`;
}

/** A file that is mapped once, and not as code, is data. Its pages are left untouched. */
function filesWithCode(mappings: readonly Mapping[]): Set<string> {
  const [seen, withCode] = [new Set<string>(), new Set<string>()];
  for (const mapping of mappings) {
    const key = fileKey(mapping);
    if (mapping.executable || seen.has(key)) withCode.add(key);
    seen.add(key);
  }
  return withCode;
}

export function findLoadedImages(snapshot: Snapshot): { images: LoadedImage[]; strays: Stray[] } {
  const withCode = filesWithCode(snapshot.mappings);
  const images: LoadedImage[] = [];
  const latest = new Map<string, LoadedImage>();
  const unclaimed = new Map<string, { mapping: Mapping; isHeld: boolean; isCode: boolean }>();
  for (const mapping of snapshot.mappings) {
    const key = fileKey(mapping);
    // Another file may be loaded in a hole between an image's segments.
    const owner = mapping.path === undefined ? images.at(-1) : latest.get(key);
    if (mapping.start < (owner?.extent.end ?? 0n) || !withCode.has(key)) continue;
    const header = heldBytes(snapshot, mapping.start, ELF64_HEADER_SIZE);
    const image = header && imageAt(snapshot, mapping, header);
    if (image) {
      images.push(image);
      latest.set(key, image);
    }
    if (image || mapping.path === undefined) continue;
    const file = unclaimed.get(key) ?? { mapping, isHeld: header !== undefined, isCode: false };
    // Without the header, gdb's dump shows code only by the variables that follow it.
    file.isCode ||= mapping.executable ?? (mapping.offset > 0n && !file.isHeld);
    unclaimed.set(key, file);
  }
  // A run time may map a part of its own code a second time, as V8 does.
  for (const key of latest.keys()) unclaimed.delete(key);
  return { images, strays: [...unclaimed.values()].filter(({ isCode }) => isCode) };
}
