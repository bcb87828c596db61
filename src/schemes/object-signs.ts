import type { Reader } from '../io/reader.js';

/**
 * A system's static libraries have tens of thousands of objects, and parsing each would double the time of a scan.
 * An object with a module of any scheme has one of these in its symbols, its section names or its constants.
 */
const SIGNS = [
  'FIPS',
  'fips',
  'BORINGSSL',
  // The first word of a wolfCrypt marker, in each byte order.
  '\x1a\x2b\x3c\x4d',
  '\x4d\x3c\x2b\x1a',
].map((text) => Buffer.from(text, 'latin1'));
const OVERLAP = Math.max(...SIGNS.map(({ length }) => length)) - 1;

const E_TYPE = 16;
const ET_REL = [0x0100, 0x0001];

function isElfObject(head: Buffer): boolean {
  return (
    head.length > E_TYPE + 1 &&
    head.toString('latin1', 1, 4) === 'ELF' &&
    ET_REL.includes(head.readUInt16BE(E_TYPE))
  );
}

/** True only for an ELF object in which no scheme would find a module. */
export function isPlainObject(reader: Reader): boolean {
  for (const { offset, bytes } of reader.windows(0, reader.size, OVERLAP, 'an object')) {
    if ((offset === 0 && !isElfObject(bytes)) || SIGNS.some((sign) => bytes.includes(sign))) return false;
  }
  return reader.size > 0;
}
