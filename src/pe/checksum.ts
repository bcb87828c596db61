import { editedChunks, touches } from '../image/edited.js';
import type { Edit } from '../io/edits.js';
import type { Reader } from '../io/reader.js';
import type { OptionalHeader } from './headers.js';

/** 2^16 is 1 modulo 0xffff, so 32-bit words add up to the same as their halves do. */
function sumOfWords(chunk: Buffer): number {
  const view = new DataView(chunk.buffer, chunk.byteOffset, chunk.length);
  const whole = chunk.length - (chunk.length % 4);
  let sum = 0;
  for (let at = 0; at < whole; at += 4) sum += view.getUint32(at, true);
  return whole < chunk.length ? sum + chunk.readUIntLE(whole, chunk.length - whole) : sum;
}

/** The ones' complement sum of the file's 16-bit words plus its length. Zero means that none is kept. */
export function checksumEdits(reader: Reader, optional: OptionalHeader, edits: readonly Edit[]): Edit[] {
  if (optional.checksum === 0 || !edits.some((edit) => touches(edit, reader.base, reader.size))) return [];
  const field = { offset: reader.base + optional.checksumAt, purpose: 'PE checksum' };
  let sum = 0;
  for (const chunk of editedChunks(reader, 0, reader.size, [
    ...edits,
    { ...field, bytes: Buffer.alloc(4) },
  ])) {
    sum = (sum + sumOfWords(chunk)) % 0xffff;
  }
  const bytes = Buffer.alloc(4);
  // Adding with carry never comes back to zero.
  bytes.writeUInt32LE(((sum || 0xffff) + reader.size) % 2 ** 32);
  return [{ ...field, bytes }];
}
