import type { AddressRange, Segment } from '../image/image.js';
import { spanAt } from '../image/memory.js';
import { alignUp, arrangeSegments, checkSegments } from '../image/segments.js';
import { malformed } from '../io/errors.js';
import {
  ET_REL,
  isLoaded,
  PF_R,
  PF_W,
  PF_X,
  PT_GNU_RELRO,
  PT_LOAD,
  SHF_EXECINSTR,
  SHF_WRITE,
  SHT_NOBITS,
  type Headers,
} from './headers.js';
import { mapInOrder } from './mapping.js';

const ZERO_FILL_ALIGNMENT = 16;

/** Gives an object's sections their file offsets as addresses. Zero-filled ones go after the file's end. */
export function placeObjectSections({ reader, sections }: Headers): void {
  let free = reader.size;
  for (const section of sections) {
    if (section.type === SHT_NOBITS) {
      free = alignUp(free, ZERO_FILL_ALIGNMENT);
      section.address = BigInt(free);
      free += section.size;
    } else {
      section.address = BigInt(section.offset);
    }
  }
}

function objectSegments({ sections }: Headers): Segment[] {
  return sections.filter(isLoaded).map(({ index, address, size, offset, type, flags }) => ({
    name: `section ${index}`,
    ...spanAt(address, size),
    offset,
    fileSize: type === SHT_NOBITS ? 0 : size,
    readable: true,
    writable: (flags & SHF_WRITE) !== 0,
    executable: (flags & SHF_EXECINSTR) !== 0,
  }));
}

function loadSegments({ programs, reader }: Headers, debugOnly: boolean): Segment[] {
  const segments = programs.flatMap(({ type, address, memorySize, offset, fileSize, flags }, index) => {
    if (type !== PT_LOAD) return [];
    return {
      name: `segment ${index}`,
      start: address,
      end: address + memorySize,
      offset,
      // Some tools leave the program's own sizes in its debug file.
      fileSize: debugOnly ? 0 : fileSize,
      readable: (flags & PF_R) !== 0,
      writable: (flags & PF_W) !== 0,
      executable: (flags & PF_X) !== 0,
    };
  });
  if (segments.length === 0 && !debugOnly) throw malformed('the ELF file has no loadable segment');
  checkSegments(reader, segments);
  return mapInOrder(segments, reader.size);
}

export function readSegments(headers: Headers, debugOnly: boolean): Segment[] {
  const segments = headers.type === ET_REL ? objectSegments(headers) : loadSegments(headers, debugOnly);
  return arrangeSegments(headers.reader, segments);
}

export function relroOf({ programs }: Headers): AddressRange | undefined {
  const header = programs.findLast(({ type }) => type === PT_GNU_RELRO);
  return header && { start: header.address, end: header.address + header.memorySize };
}
