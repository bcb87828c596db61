import type { Reader } from '../../io/reader.js';
import { CHUNK_SIZE } from '../../io/scratch.js';

/** Finds a zip's central directory from the end, as unzip does, so that anything may come before and after. */

export const CENTRAL_HEADER_SIGNATURE = 0x02014b50;
const END_SIGNATURE = Buffer.from('PK\x05\x06', 'latin1');
const END_SIZE = 22;
const ZIP64_END_SIGNATURE = 0x06064b50;
const ZIP64_END_SIZE = 56;
const ZIP64_LOCATOR_SIGNATURE = 0x07064b50;
const ZIP64_LOCATOR_SIZE = 20;
const WHAT = 'the end of the zip';

/** The end record, with the longest comment that it can have. */
export const ZIP_TAIL_SIZE = END_SIZE + 0xffff;

export interface ZipDirectory {
  readonly start: number;
  /** As stated. Some writers state too little. */
  readonly size: number;
  /** Where the end records begin. */
  readonly end: number;
  /** What to add to the offsets in it, if something was put before the zip and they were not adjusted. */
  readonly shift: number;
}

export function hasSignature(reader: Reader, at: number, signature: number): boolean {
  return reader.contains(at, 4) && reader.bytes(at, 4, WHAT).readUInt32LE() === signature;
}

/** What the records say of the directory, and where they themselves begin. */
function readEndRecords(reader: Reader, end: number): { at: number; size: number; offset: number } {
  const locator = end - ZIP64_LOCATOR_SIZE;
  if (hasSignature(reader, locator, ZIP64_LOCATOR_SIGNATURE)) {
    const stated = Number(reader.fields(locator, ZIP64_LOCATOR_SIZE, WHAT).u64(8));
    for (const at of [locator - ZIP64_END_SIZE, stated]) {
      if (!reader.contains(at, ZIP64_END_SIZE) || !hasSignature(reader, at, ZIP64_END_SIGNATURE)) continue;
      const record = reader.fields(at, ZIP64_END_SIZE, WHAT);
      return { at, size: Number(record.u64(40)), offset: Number(record.u64(48)) };
    }
  }
  const record = reader.fields(end, END_SIZE, WHAT);
  return { at: end, size: record.u32(12), offset: record.u32(16) };
}

function directoryBefore(reader: Reader, end: number): ZipDirectory | undefined {
  if (!reader.contains(end, END_SIZE)) return undefined;
  const { at, size, offset } = readEndRecords(reader, end);
  if (size === 0 || offset + size > at) return undefined;
  const start = [at - size, offset].find((start) => hasSignature(reader, start, CENTRAL_HEADER_SIGNATURE));
  return start === undefined ? undefined : { start, size, end: at, shift: start - offset };
}

/** The last directory whose end record starts within `reach` bytes of the end. A zip with no member has none. */
export function findZipDirectory(reader: Reader, reach: number): ZipDirectory | undefined {
  const first = Math.max(0, reader.size - reach);
  for (let end = reader.size; end > first; end -= CHUNK_SIZE) {
    const start = Math.max(first, end - CHUNK_SIZE);
    const length = Math.min(reader.size, end + END_SIGNATURE.length - 1) - start;
    for (const at of [...reader.search(END_SIGNATURE, start, length, WHAT)].reverse()) {
      const directory = directoryBefore(reader, at);
      if (directory) return directory;
    }
  }
  return undefined;
}
