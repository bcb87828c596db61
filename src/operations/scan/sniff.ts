import { closeSync, constants, openSync, readSync } from 'node:fs';
import { readError } from '../../io/system-errors.js';
import { systemPath, type BytePath } from '../../tree/names.js';

/** What the first bytes suggest. Names are no guide: an `.apk` may be a zip or a tar.gz. */
export type Kind = 'pe' | 'elf' | 'macho' | 'zip' | 'tar' | 'gzip' | 'other-archive' | 'other';

/** A tar header, the longest thing that `sniff` looks at. */
export const HEAD_SIZE = 512;

const BY_MAGIC = new Map<number, Kind>([
  [0x7f454c46, 'elf'],
  [0xfeedface, 'macho'],
  [0xfeedfacf, 'macho'],
  [0xcefaedfe, 'macho'],
  [0xcffaedfe, 'macho'],
  [0xcafebabf, 'macho'],
  [0x504b0304, 'zip'],
  [0xfd377a58, 'other-archive'], // xz
  [0x28b52ffd, 'other-archive'], // zstd
  [0x377abcaf, 'other-archive'], // 7z
  [0x52617221, 'other-archive'], // RAR
  [0xedabeedb, 'other-archive'], // RPM
  [0x4d534346, 'other-archive'], // Cabinet
]);

const FAT_MAGIC = 0xcafebabe;
/** A Java class has the same magic, then its version where a fat file counts its slices. */
const FIRST_JAVA_VERSION = 45;
const DOS_MAGIC = 0x4d5a;
const GZIP_DEFLATE_MAGIC = 0x1f8b08;
const OTHER_ARCHIVE_TEXT = /^(BZh[1-9]1AY&SY|!<arch>\ndebian-binary)/;

const TAR_CHECKSUM = { start: 148, end: 156 };
const TAR_MAGIC = { start: 257, end: 262 };

/** The oldest form has no magic, only a checksum, which counts its own field as spaces. */
function isTarHeader(head: Buffer): boolean {
  if (head.length < HEAD_SIZE) return false;
  const stated = parseInt(head.toString('latin1', TAR_CHECKSUM.start, TAR_CHECKSUM.end), 8);
  if (!(stated > 0)) return false;
  if (head.toString('latin1', TAR_MAGIC.start, TAR_MAGIC.end) === 'ustar') return true;
  const header = Buffer.from(head.subarray(0, HEAD_SIZE)).fill(' ', TAR_CHECKSUM.start, TAR_CHECKSUM.end);
  return header.includes(0) && header.reduce((sum, byte) => sum + byte, 0) === stated;
}

export function sniff(head: Buffer): Kind {
  if (head.length < 8) return 'other';
  // First, since a tar starts with a member's name, which may look like any magic.
  if (isTarHeader(head)) return 'tar';
  const magic = head.readUInt32BE(0);
  if (magic === FAT_MAGIC) return head.readUInt32BE(4) < FIRST_JAVA_VERSION ? 'macho' : 'other';
  if (magic >>> 16 === DOS_MAGIC) return 'pe';
  if (magic >>> 8 === GZIP_DEFLATE_MAGIC) return 'gzip';
  return (
    BY_MAGIC.get(magic) ??
    (OTHER_ARCHIVE_TEXT.test(head.toString('latin1', 0, 24)) ? 'other-archive' : 'other')
  );
}

export function isBinary(kind: Kind): boolean {
  return kind === 'elf' || kind === 'macho' || kind === 'pe';
}

let scratch: Buffer | undefined;

/** Three system calls, which is all that most files of a tree cost. */
export function sniffFile(path: BytePath): Kind {
  scratch ??= Buffer.allocUnsafeSlow(HEAD_SIZE);
  try {
    const descriptor = openSync(systemPath(path), constants.O_RDONLY | constants.O_NONBLOCK);
    try {
      return sniff(scratch.subarray(0, readSync(descriptor, scratch, 0, HEAD_SIZE, 0)));
    } finally {
      closeSync(descriptor);
    }
  } catch (error) {
    throw readError(error);
  }
}
