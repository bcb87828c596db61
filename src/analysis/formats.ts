import * as elf from '../elf/index.js'; // deferred
import type { Format, Image } from '../image/image.js';
import { IncorekitError } from '../io/errors.js';
import type { Reader } from '../io/reader.js';
import * as macho from '../macho/index.js'; // deferred
import * as pe from '../pe/index.js'; // deferred
import * as ticoff from '../ticoff/index.js'; // deferred
import type { Images } from './static-library.js';
import * as libraries from './static-library.js'; // deferred

interface Container {
  readonly format: Format;
  /** Where few first bytes are possible, the others need not load the reader. */
  readonly firstBytes?: readonly number[];
  /** The file's images, or `undefined` if its first bytes show it to be of another format. */
  read(reader: Reader, magic: Buffer): Image[] | undefined;
}

const CONTAINERS: readonly Container[] = [
  { format: 'elf', firstBytes: [0x7f], read: (...args) => elf.readElf(...args) },
  { format: 'macho', firstBytes: [0xca, 0xce, 0xcf, 0xfe], read: (...args) => macho.readMachO(...args) },
  { format: 'pe', read: (...args) => pe.readPe(...args) },
  { format: 'ticoff', read: (...args) => ticoff.readTiCoff(...args) },
];

/** Enough for each format to recognise its own. Shorter files are padded with zeros. */
const MAGIC_SIZE = 64;
const ARCHIVE = '!<arch>\n';
const THIN_ARCHIVE = '!<thin>\n';
const DEBIAN_PACKAGE = '!<arch>\ndebian-binary';

function magicOf(reader: Reader): Buffer {
  const magic = Buffer.alloc(MAGIC_SIZE);
  reader.bytes(0, Math.min(MAGIC_SIZE, reader.size), 'the start of the file').copy(magic);
  return magic;
}

function readContainer(reader: Reader): Images | undefined {
  const magic = magicOf(reader);
  for (const { format, firstBytes, read } of CONTAINERS) {
    const images = firstBytes?.includes(magic.readUInt8(0)) !== false && read(reader, magic);
    if (images) return { format, images };
  }
  return undefined;
}

function unreadArchive(cause: string, remedy: string): IncorekitError {
  return new IncorekitError('unsupported', `is a static archive ${cause}; use ${remedy}`);
}

export function readImages(reader: Reader): Images {
  const found = readContainer(reader);
  if (found) return found;
  const magic = magicOf(reader);
  const start = magic.toString('latin1');
  if (start.startsWith(THIN_ARCHIVE))
    throw unreadArchive('that only names its members', 'the objects that `ar t` lists');
  if (!start.startsWith(ARCHIVE) || start.startsWith(DEBIAN_PACKAGE)) {
    throw new IncorekitError('unknown-format', 'is not an ELF, Mach-O or PE file');
  }
  const library = libraries.readStaticLibrary(reader, readContainer);
  if (library) return library;
  throw unreadArchive('with no ELF, Mach-O or COFF object', 'the program or library that is linked from it');
}
