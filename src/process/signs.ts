import type { ByteSource } from '../io/source.js';

const ELF_MAGIC = 0x7f454c46;
const EI_DATA = 5;
const ELFDATA2MSB = 2;
const E_TYPE = 16;
const ET_CORE = 4;

export function hasElfMagic(bytes: Buffer): boolean {
  return bytes.length >= 4 && bytes.readUInt32BE(0) === ELF_MAGIC;
}

/** One small read, which is all that an ordinary file pays for this folder. */
export function isCoreDump(source: ByteSource): boolean {
  if (source.size < E_TYPE + 2) return false;
  const head = source.read(0, E_TYPE + 2);
  const type = head[EI_DATA] === ELFDATA2MSB ? head.readUInt16BE(E_TYPE) : head.readUInt16LE(E_TYPE);
  return hasElfMagic(head) && type === ET_CORE;
}
