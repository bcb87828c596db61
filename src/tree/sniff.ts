import type { Reader } from '../io/reader.js';
import { isAr } from './formats/ar.js';
import { looksLikeCpio } from './formats/cpio.js';
import { BLOCK_SIZE, looksLikeTar } from './formats/tar-header.js';
import type { BytePath } from './names.js';
import { sniffUnopened, type Unopened } from './unopened.js';

const BINARY_KINDS = ['elf', 'macho', 'pe', 'ticoff'] as const;
const COMPRESSION_KINDS = ['gzip', 'xz', 'zstd', 'bzip2'] as const;
const ARCHIVE_KINDS = ['zip', 'tar', 'cpio', 'ar', 'rpm', ...COMPRESSION_KINDS] as const;

export type BinaryKind = (typeof BINARY_KINDS)[number];
export type CompressionKind = (typeof COMPRESSION_KINDS)[number];
export type ArchiveKind = (typeof ARCHIVE_KINDS)[number];

/**
 * What the first bytes suggest. Names are little guide: an `.apk` may be a zip or a tar.gz. A `stub`, such as a
 * script, may have an archive after it, and only its end tells.
 */
export type Kind = BinaryKind | ArchiveKind | 'stub' | 'other' | Unopened;

/** All that `sniff` looks at in most files. */
export const HEAD_SIZE = BLOCK_SIZE;

const BY_MAGIC = new Map<number, Kind>([
  [0x7f454c46, 'elf'],
  [0xfeedface, 'macho'],
  [0xfeedfacf, 'macho'],
  [0xcefaedfe, 'macho'],
  [0xcffaedfe, 'macho'],
  [0xcafebabf, 'macho'],
  [0x504b0304, 'zip'],
  [0x4a4d0100, 'stub'], // A jmod
  [0x43723234, 'stub'], // A Chrome extension
  [0xfd377a58, 'xz'],
  [0x28b52ffd, 'zstd'],
  [0xedabeedb, 'rpm'],
]);

const FAT_MAGIC = 0xcafebabe;
/** A Java class has the same magic, then its version where a fat file counts its slices. */
const FIRST_JAVA_VERSION = 45;
const DOS_MAGIC = 0x4d5a;
const AR_MAGIC = 0x213c6172;
const BZIP2_MAGIC = 0x425a68;
const SHEBANG = 0x2321;
const GZIP_DEFLATE_MAGIC = 0x1f8b08;
/** Its lowest four bits, which come first, are free. */
const ZSTD_SKIPPABLE_MAGIC = 0x502a4d18;
const TI_COFF2_VERSION = 0xc200;
const TI_OPTIONAL_HEADER_SIZE = 28;
const TI_TARGET_C6000 = 0x99;
const ZIP_NAME = /\.(zip|[jwea]ar|apk|whl|egg|pex|pyz|par|nupkg|ipa|xpi|run|sh|bin)$/i;

function isTiCoff(head: Buffer): boolean {
  if (head.length < 22 || head.readUInt16BE() !== TI_COFF2_VERSION) return false;
  return head.readUInt16LE(16) === TI_OPTIONAL_HEADER_SIZE || head.readUInt16LE(20) === TI_TARGET_C6000;
}

function byMagic(head: Buffer): Kind | undefined {
  const magic = head.readUInt32BE();
  if (magic === FAT_MAGIC) return head.readUInt32BE(4) < FIRST_JAVA_VERSION ? 'macho' : 'other';
  if (magic >>> 16 === DOS_MAGIC) return 'pe';
  if (magic >>> 16 === SHEBANG) return 'stub';
  if (magic >>> 8 === GZIP_DEFLATE_MAGIC) return 'gzip';
  if ((magic & ~0x0f000000) === ZSTD_SKIPPABLE_MAGIC) return 'zstd';
  const known = BY_MAGIC.get(magic);
  if (known) return known;
  if (magic === AR_MAGIC && isAr(head)) return 'ar';
  if (magic >>> 8 === BZIP2_MAGIC && /^[1-9]1AY&SY$/.test(head.toString('latin1', 3, 10))) return 'bzip2';
  return isTiCoff(head) ? 'ticoff' : looksLikeCpio(head) ? 'cpio' : undefined;
}

/** `peek` gives the first bytes of the file: as many as are asked for, unless it is shorter. */
export function sniff(peek: (length: number) => Buffer, name: BytePath): Kind {
  const head = peek(HEAD_SIZE);
  if (head.length < 8) return 'other';
  // First, since a tar starts with a member's name, which may look like any magic.
  if (looksLikeTar(head)) return 'tar';
  return byMagic(head) ?? sniffUnopened(head, peek, name) ?? (ZIP_NAME.test(name) ? 'stub' : 'other');
}

export function sniffReader(reader: Reader, name: BytePath): Kind {
  return sniff((length) => reader.bytes(0, Math.min(length, reader.size), 'the start of the file'), name);
}

export function isBinary(kind: Kind): kind is BinaryKind {
  return (BINARY_KINDS as readonly Kind[]).includes(kind);
}

export function isCompression(kind: Kind): kind is CompressionKind {
  return (COMPRESSION_KINDS as readonly Kind[]).includes(kind);
}

export function isArchive(kind: Kind): kind is ArchiveKind {
  return (ARCHIVE_KINDS as readonly Kind[]).includes(kind);
}
