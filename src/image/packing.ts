import type { Image } from './image.js';
import { contains, searchMemory, take } from './memory.js';

/** A packed program holds its own bytes compressed, and code that unpacks them when it starts. */

const UPX_MAGIC = 'UPX!';
const PACK_HEADER_SIZE = 32;
const CHECKSUM_MODULUS = 251;
const MAX_VERSION = 20;
/** The pack header lies among a PE file's headers, and at the end of any other, before its signature. */
const HEAD_SIZE = 4096;
const TAIL_SIZE = 128;

function hasPackHeader(bytes: Buffer): boolean {
  for (let at = bytes.indexOf(UPX_MAGIC); at >= 0; at = bytes.indexOf(UPX_MAGIC, at + 1)) {
    const fields = bytes.subarray(at + UPX_MAGIC.length, at + PACK_HEADER_SIZE - 1);
    const [version = 0, format = 0] = fields;
    const checksum = fields.reduce((sum, byte) => sum + byte, 0) % CHECKSUM_MODULUS;
    if (version > 0 && version <= MAX_VERSION && format > 0 && bytes[at + PACK_HEADER_SIZE - 1] === checksum)
      return true;
  }
  return false;
}

/** `l_info`, which in a program follows the headers: the magic, the loader's size, version and format, then 0. */
function hasLoaderInfo(head: Buffer): boolean {
  const at = head.indexOf(UPX_MAGIC);
  if (at < 0 || at % 4 !== 0 || at + 12 > head.length) return false;
  const [version, format] = [head.readUInt8(at + 6), head.readUInt8(at + 7)];
  return version > 0 && version <= MAX_VERSION && format > 0 && head.readUInt32LE(at + 8) === 0;
}

/** No loader reads the magic number, so it is often wiped. What a packed PE file maps gives it away too. */
function startsBesideEmptyCode({ format, segments: [, empty, packed], entryPoint }: Image): boolean {
  if (format !== 'pe' || !empty || !packed || entryPoint === undefined) return false;
  const areWritableCode = [empty, packed].every(({ writable, executable }) => writable && executable);
  return areWritableCode && empty.fileSize === 0 && contains(packed, entryPoint);
}

function hasUpxHeader({ reader }: Image): boolean {
  const head = reader.bytes(0, Math.min(HEAD_SIZE, reader.size), 'the start of the file');
  if (hasPackHeader(head) || hasLoaderInfo(head)) return true;
  const tailSize = Math.min(TAIL_SIZE, reader.size);
  return hasPackHeader(reader.bytes(reader.size - tailSize, tailSize, 'the end of the file'));
}

export function isPackedWithUpx(image: Image): boolean {
  if (image.kind === 'object' || image.debugOnly) return false;
  if (startsBesideEmptyCode(image)) return true;
  // Anyone can append a header, so the magic number has to be among the loaded bytes too.
  return hasUpxHeader(image) && take(searchMemory(image, Buffer.from(UPX_MAGIC)), 1).length > 0;
}
