import { createHash } from 'node:crypto';
import { pack, withField } from '../image/support.js';

/** Where the fields of a PE file are. */
export function placesIn(bytes: Buffer) {
  const coff = bytes.readUInt32LE(0x3c) + 4;
  const optional = coff + 20;
  const section = (index: number) => optional + bytes.readUInt16LE(coff + 16) + 40 * index;
  const directory = (index: number) =>
    optional + (bytes.readUInt16LE(optional) === 0x10b ? 96 : 112) + 8 * index;
  function offsetOf(relative: number): number {
    let index = 0;
    while (
      index + 1 < bytes.readUInt16LE(coff + 2) &&
      bytes.readUInt32LE(section(index + 1) + 12) <= relative
    )
      index++;
    return relative - bytes.readUInt32LE(section(index) + 12) + bytes.readUInt32LE(section(index) + 20);
  }
  const table = (index: number) => offsetOf(bytes.readUInt32LE(directory(index)));
  return { coff, optional, checksum: optional + 64, section, directory, table, offsetOf };
}

function der(tag: number, ...content: Buffer[]): Buffer {
  const body = Buffer.concat(content);
  return Buffer.concat([
    Buffer.of(tag, ...(body.length < 0x80 ? [body.length] : [0x82, body.length >> 8, body.length & 0xff])),
    body,
  ]);
}

/** Appends an Authenticode signature that has a SHA-256 digest, and zeros for its signer. */
export function withAuthenticode(unsigned: Buffer): Buffer {
  const { checksum, directory } = placesIn(unsigned);
  const hashed = [
    unsigned.subarray(0, checksum),
    unsigned.subarray(checksum + 4, directory(4)),
    unsigned.subarray(directory(5)),
  ];
  const sequence = (...content: Buffer[]) => der(0x30, ...content);
  const oid = (hex: string) => der(0x06, Buffer.from(hex, 'hex'));
  const digest = der(0x04, createHash('sha256').update(Buffer.concat(hashed)).digest());
  const indirectData = sequence(sequence(), sequence(sequence(oid('608648016503040201')), digest));
  const content = sequence(oid('2b060104018237020104'), der(0xa0, indirectData));
  const signedData = sequence(der(0x02, Buffer.of(1)), der(0x31), content, der(0x31, Buffer.alloc(200)));
  const signature = sequence(oid('2a864886f70d010702'), der(0xa0, signedData));
  const table = Buffer.concat([
    pack([
      [4, 8 + signature.length],
      [2, 0x200],
      [2, 2],
    ]),
    signature,
  ]);
  const located = withField(
    withField(unsigned, directory(4), 4, unsigned.length),
    directory(4) + 4,
    4,
    table.length,
  );
  return Buffer.concat([located, table]);
}
