import { corpusEntry, corpusModule } from '../../corpus/manifest.js';
import { corpusBytes } from './files.js';

/** Corpus binaries, changed in ways that the corpus does not hold. */

const LC_UUID = 0x1b;
const LC_CODE_SIGNATURE = 0x1d;
const LC_ENCRYPTION_INFO_64 = 0x2c;
const CSSLOT_SIGNATURESLOT = 0x10000;
const CSMAGIC_BLOBWRAPPER = 0xfade0b01;

export function withFlippedBit(name: string, slice = 0): Buffer {
  const bytes = corpusBytes(name);
  bytes[corpusModule(name, slice).spareOffsets[0]!]! ^= 1;
  return bytes;
}

/** Spoils every occurrence of the words, from `start` on. */
function erase(bytes: Buffer, words: string[], start = 0): Buffer {
  for (const word of words) {
    for (let at = bytes.indexOf(word, start); at >= 0; at = bytes.indexOf(word, at))
      bytes.fill('x', at, at + word.length);
  }
  return bytes;
}

const TRACES = ['FIPS', 'rodata_', 'SPIF', 'FINGERPRINT', 'etaonrishdlcupfm', '?have to make sure'];

/** A sound ELF program that holds no module. */
export function withoutModule(): Buffer {
  return erase(corpusBytes('elf-x64-aware'), TRACES);
}

/** `macho-fat` with a sound first slice. In the second, the module is gone, or its code cannot be found. */
export function fatWithSlice(second: 'no-module' | 'unproven'): Buffer {
  const bytes = corpusBytes('macho-fat');
  const start = bytes.readUInt32BE(8 + 20 + 8);
  // Its signature would be stale, which is a finding of its own.
  bytes.writeUInt32BE(0, bytes.indexOf('fade0cc0', start, 'hex'));
  if (second === 'no-module') return erase(bytes, TRACES, start);
  const [text] = corpusModule('macho-fat', 1).ranges;
  const textOffset = start + (Number(text!.start) % 2 ** 32);
  bytes.fill(0, textOffset, textOffset + Number(text!.end) - Number(text!.start));
  return erase(bytes, ['FIPS_text', 'FIPS_incore'], start);
}

/** A PE32+ file with a certificate table. What the table holds is no real signature. */
export function withAuthenticode(name: string): Buffer {
  const file = corpusBytes(name);
  const table = Buffer.alloc(64, 0x30);
  table.writeUInt32LE(table.length, 0);
  table.writeUInt16LE(0x200, 4); // WIN_CERT_REVISION_2_0
  table.writeUInt16LE(2, 6); // WIN_CERT_TYPE_PKCS_SIGNED_DATA
  const securityDirectory = file.readUInt32LE(0x3c) + 24 + 112 + 4 * 8;
  file.writeUInt32LE(file.length, securityDirectory);
  file.writeUInt32LE(table.length, securityDirectory + 4);
  return Buffer.concat([file, table]);
}

function loadCommand(bytes: Buffer, type: number): number {
  let at = 32;
  while (bytes.readUInt32LE(at) !== type) at += bytes.readUInt32LE(at + 4);
  return at;
}

/** An ad-hoc signed 64-bit Mach-O whose signature gains a CMS part. That holds no real signature. */
export function withCmsSignature(name: string): Buffer {
  const file = corpusBytes(name);
  const command = loadCommand(file, LC_CODE_SIGNATURE);
  const start = file.readUInt32LE(command + 8);
  const directoryStart = start + file.readUInt32BE(start + 16);
  const directory = file.subarray(directoryStart, directoryStart + file.readUInt32BE(directoryStart + 4));
  const words = (...values: number[]) => Buffer.from(Uint32Array.from(values).buffer).swap32();
  const cms = Buffer.concat([words(CSMAGIC_BLOBWRAPPER, 8 + 32), Buffer.alloc(32, 0x30)]);
  const size = 28 + directory.length + cms.length;
  const index = words(file.readUInt32BE(start), size, 2, 0, 28, CSSLOT_SIGNATURESLOT, 28 + directory.length);
  file.writeUInt32LE(size, command + 12);
  return Buffer.concat([file.subarray(0, start), index, directory, cms]);
}

/** A 64-bit Mach-O that claims its code to be encrypted. The two load commands have the same size. */
export function withEncryption(name: string): Buffer {
  const bytes = corpusBytes(name);
  const { spareOffsets, slotOffset } = corpusModule(name);
  const start = Math.min(...spareOffsets);
  const command = loadCommand(bytes, LC_UUID);
  [LC_ENCRYPTION_INFO_64, 24, start, slotOffset! - start, 1, 0].forEach((value, index) =>
    bytes.writeUInt32LE(value, command + 4 * index),
  );
  return bytes;
}

/** Whether each slot holds the digest that the program printed. */
export function holdsDigests(bytes: Buffer, name: string): boolean {
  return corpusEntry(name).modules.every(
    ({ digest, slotOffset }) => bytes.indexOf(digest!, slotOffset!) === slotOffset,
  );
}
