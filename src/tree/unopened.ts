import type { BytePath } from './names.js';

/** What may hold a binary, or is one, in a form that is not read. */
export interface Unopened {
  readonly kind: 'archive' | 'file-system' | 'encrypted' | 'binary';
  /** With its article. */
  readonly what: string;
}

const REMEDIES: Readonly<Record<Unopened['kind'], string>> = {
  archive: 'unpack it and scan that',
  'file-system': 'mount or unpack it and scan that',
  encrypted: 'decrypt it and scan that',
  binary: 'check it with the tools of its own system',
};

/** The cause, then the remedy. */
export function describeUnopened({ kind, what }: Unopened): string {
  return `is ${what}; ${REMEDIES[kind]}`;
}

/** The bytes at an offset, as one character each, and what they show. */
type Signature = readonly [at: number, magic: string, what: string];

const ARCHIVES: readonly Signature[] = [
  [0, "7z\xbc\xaf'\x1c", 'a 7z archive'],
  [0, 'Rar!\x1a\x07', 'a RAR archive'],
  [0, 'MSCF\0\0\0\0', 'a Cabinet archive'],
  [0, 'ISc(', 'an InstallShield archive'],
  [0, 'MSWIM\0\0\0', 'a Windows image (WIM)'],
  [0, 'xar!\0', 'a xar archive, such as a macOS package'],
  [0, 'pbzx\0', 'a pbzx stream'],
  [0, 'AA01', 'an Apple archive'],
  [0, 'bvx2', 'LZFSE data'],
  [0, 'LZIP\x01', 'lzip data'],
  [0, '\x04"M\x18', 'LZ4 data'],
  [0, '\x02!L\x18', 'LZ4 data'],
  [0, '\x89LZO\0\r\n', 'lzop data'],
  [0, 'LRZI\0', 'lrzip data'],
  [0, '\x1f\x9d\x90', 'data from compress'],
  [0, '\xff\x06\0\0sNaPpY', 'Snappy data'],
  [0, 'SZDD\x88\xf0', "data from Microsoft's compress"],
  [0, '<bigaf>\n', 'an AIX archive'],
  [0, '<aiaff>\n', 'an AIX archive'],
  [0, '# PaCkAgE DaTaStReAm', 'a Solaris package'],
  [0, 'ADBd', 'an Alpine package of version 3'],
  [0, 'ADB.pckg', 'an Alpine package of version 3'],
  [0, '\r\0\0\0\0\0\0\0nix-archive', 'a Nix archive'],
  [0, 'PK\x07\x08PK\x03\x04', 'a part of a split zip'],
  [0, 'CrAU\0', 'an Android update'],
  [0, 'ANDROID!', 'an Android boot image'],
  [0, 'VNDRBOOT', 'an Android boot image'],
  [0, '\x27\x05\x19\x56', 'a U-Boot image'],
  [2, '-lh5-', 'an LHA archive'],
];

const FILE_SYSTEMS: readonly Signature[] = [
  [0, 'hsqs', 'a squashfs file system'],
  [0, 'sqsh', 'a squashfs file system'],
  [0, 'E=\xcd(', 'a cramfs file system'],
  [0, '(\xcd=E', 'a cramfs file system'],
  [0, '-rom1fs-', 'a romfs file system'],
  [0, 'XFSB\0', 'an XFS file system'],
  [0, 'UBI#\x01', 'a UBI image'],
  [0, '1\x18\x10\x06', 'a UBIFS file system'],
  [0, '\x85\x19\x03\x20', 'a JFFS2 file system'],
  [0, '\x85\x19\x01\xe0', 'a JFFS2 file system'],
  [0, '\x19\x85\x20\x03', 'a JFFS2 file system'],
  [0, '\x19\x85\xe0\x01', 'a JFFS2 file system'],
  [0, ':\xff&\xed', 'an Android sparse image'],
  [0, 'QFI\xfb', 'a QEMU disk image'],
  [0, 'KDMV', 'a VMware disk image'],
  [0, 'conectix', 'a VHD disk image'],
  [0, 'vhdxfile', 'a VHDX disk image'],
  [3, 'NTFS    ', 'an NTFS file system'],
  [3, 'EXFAT   ', 'an exFAT file system'],
  [32, 'NXSB', 'an APFS file system'],
  [54, 'FAT12   ', 'a FAT file system'],
  [54, 'FAT16   ', 'a FAT file system'],
  [64, '\x7f\x10\xda\xbe', 'a VirtualBox disk image'],
  [82, 'FAT32   ', 'a FAT file system'],
];

const ENCRYPTED: readonly Signature[] = [
  [0, 'LUKS\xba\xbe', 'an encrypted volume (LUKS)'],
  [0, 'encrcdsa', 'an encrypted disk image (dmg)'],
  [0, 'Salted__', 'encrypted by openssl enc'],
  [0, 'age-encryption.org/', 'encrypted by age'],
];

const BINARIES: readonly Signature[] = [
  [0, '\x01\xdf\0', 'an XCOFF binary, for AIX'],
  [0, '\x01\xf7\0', 'an XCOFF binary, for AIX'],
  ...['\x02\x0b', '\x02\x10', '\x02\x14'].flatMap((system) =>
    ['\x01\x07', '\x01\x08', '\x01\x0b', '\x01\x0e'].map((magic): Signature => [
      0,
      system + magic,
      'a SOM binary, for HP-UX',
    ]),
  ),
  [0, 'dyld_v1 ', 'a dyld shared cache'],
];

/** These lie beyond the first sector, which such an image leaves empty or fills with boot code. */
const SUPERBLOCKS: readonly Signature[] = [
  [512, 'EFI PART', 'a disk image'],
  [512, 'LABELONE', 'an LVM volume'],
  [1024, '\xe2\xe1\xf5\xe0', 'an EROFS file system'],
  [1024, '\x10\x20\xf5\xf2', 'an F2FS file system'],
  [1024, 'H+\0\x04', 'an HFS+ file system'],
  [1024, 'HX\0\x05', 'an HFS+ file system'],
  [1080, '\x53\xef', 'an ext2, ext3 or ext4 file system'],
  [4096, 'EFI PART', 'a disk image'],
  [4096, 'gDla', 'an Android super image'],
  [9564, '\x54\x19\x01\0', 'a UFS file system'],
  [32769, 'CD001', 'an ISO image'],
  [32769, 'BEA01', 'a UDF image'],
  [65600, '_BHRfS_M', 'a Btrfs file system'],
  [66908, '\x19\x01\x54\x19', 'a UFS file system'],
];
const SUPERBLOCKS_END = 66912;

const SECTOR_SIZE = 512;
const PARTITION_TABLE = 446;
const PARTITION_SIZE = 16;

/** Forms that have no magic at their start. */
const BY_SUFFIX: readonly (readonly [RegExp, Unopened])[] = [
  [/\.dmg$/i, { kind: 'file-system', what: 'a disk image (dmg)' }],
  [/\.(tar|so|dll|exe|dylib)\.br$/i, { kind: 'archive', what: 'Brotli data' }],
  [/\.(tar|t[gx]z|tar\.\w+|zip|deb|rpm)\.(gpg|pgp|enc)$/i, { kind: 'encrypted', what: 'encrypted' }],
];

const COMPOUND_FILE_MAGIC = '\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1';
/** Installers share their container with the documents of old Office programs. */
const OFFICE_DOCUMENT = /\.(doc|dot|xls|xlt|ppt|pps|vsd|pub|msg|db|suo|vsmacros)$/i;

const BY_KIND = [
  { kind: 'archive', signatures: ARCHIVES },
  { kind: 'file-system', signatures: FILE_SYSTEMS },
  { kind: 'encrypted', signatures: ENCRYPTED },
  { kind: 'binary', signatures: BINARIES },
] as const;

/** It runs for nearly every file of a scan, and the first byte nearly always settles it. */
function hasMagic(head: Buffer, at: number, magic: string): boolean {
  return head[at] === magic.charCodeAt(0) && head.toString('latin1', at, at + magic.length) === magic;
}

function matchIn(head: Buffer, signatures: readonly Signature[]): string | undefined {
  for (const signature of signatures) if (hasMagic(head, signature[0], signature[1])) return signature[2];
  return undefined;
}

/** It has no magic: only the usual properties, a window of 2^n or 3 * 2^n bytes, and a size or all ones. */
function isLzma(head: Buffer): boolean {
  if (head.length < 14 || head[0] !== 0x5d || head[13] !== 0) return false;
  const window = head.readUInt32LE(1);
  const hasSize = head.readInt32LE(9) >= -1 && head.readInt32LE(9) < 0x40;
  return window >= 0x1000 && hasSize && [1, 3].includes(window / ((window & -window) >>> 0));
}

function hasBootSignature(head: Buffer): boolean {
  return head.length >= SECTOR_SIZE && head.readUInt16LE(SECTOR_SIZE - 2) === 0xaa55;
}

function hasPartitions(head: Buffer): boolean {
  const entries = [0, 1, 2, 3].map((index) => head.subarray(PARTITION_TABLE + index * PARTITION_SIZE));
  const isUsed = (entry: Buffer): boolean => entry[4] !== 0 && entry.readUInt32LE(12) > 0;
  return entries.every(([status]) => status === 0 || status === 0x80) && entries.some(isUsed);
}

function fileSystemIn(head: Buffer, peek: (length: number) => Buffer): string | undefined {
  const isBootable = hasBootSignature(head);
  if (head.length < SECTOR_SIZE || (!isBootable && head.some((byte) => byte !== 0))) return undefined;
  const isDisk = isBootable && hasPartitions(head);
  const start = peek(SUPERBLOCKS_END);
  const what = matchIn(start, SUPERBLOCKS);
  return what ?? (isDisk && start.length > SECTOR_SIZE ? 'a disk image' : undefined);
}

/** `head` is the first sector. It is good only until `peek` is called. */
export function sniffUnopened(
  head: Buffer,
  peek: (length: number) => Buffer,
  name: BytePath,
): Unopened | undefined {
  for (const { kind, signatures } of BY_KIND) {
    const what = matchIn(head, signatures);
    if (what) return { kind, what };
  }
  if (isLzma(head)) return { kind: 'archive', what: 'LZMA data' };
  if (hasMagic(head, 0, '\x04\0\0\0') && hasMagic(head, 16, '{"files":')) {
    return { kind: 'archive', what: 'an Electron archive (asar)' };
  }
  if (hasMagic(head, 0, COMPOUND_FILE_MAGIC) && !OFFICE_DOCUMENT.test(name)) {
    return { kind: 'archive', what: 'a compound file, such as a Windows installer (MSI)' };
  }
  const what = fileSystemIn(head, peek);
  return what ? { kind: 'file-system', what } : BY_SUFFIX.find(([suffix]) => suffix.test(name))?.[1];
}
