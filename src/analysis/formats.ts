import { readElf } from '../elf/index.js';
import type { Format, Image } from '../image/image.js';
import { IncorekitError } from '../io/errors.js';
import type { Reader } from '../io/reader.js';
import { readMachO } from '../macho/index.js';
import { readPe } from '../pe/index.js';
import { readTiCoff } from '../ticoff/index.js';
import { isAr } from '../tree/formats/ar.js';
import { readStaticLibrary, type Images } from './static-library.js';

interface Container {
  readonly format: Format;
  /** The file's images, or `undefined` if its first bytes show it to be of another format. */
  read(reader: Reader, magic: Buffer): Image[] | undefined;
}

const CONTAINERS: readonly Container[] = [
  { format: 'elf', read: readElf },
  { format: 'macho', read: readMachO },
  { format: 'pe', read: readPe },
  { format: 'ticoff', read: readTiCoff },
];

/** Enough for each format to recognise its own. Shorter files are padded with zeros. */
const MAGIC_SIZE = 64;
const THIN_ARCHIVE = '!<thin>\n';
const DEBIAN_PACKAGE = '!<arch>\ndebian-binary';

function magicOf(reader: Reader): Buffer {
  const magic = Buffer.alloc(MAGIC_SIZE);
  reader.bytes(0, Math.min(MAGIC_SIZE, reader.size), 'the start of the file').copy(magic);
  return magic;
}

function readContainer(reader: Reader): Images | undefined {
  const magic = magicOf(reader);
  for (const { format, read } of CONTAINERS) {
    const images = read(reader, magic);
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
  if (!isAr(magic) || start.startsWith(DEBIAN_PACKAGE)) {
    throw new IncorekitError('unknown-format', 'is not an ELF, Mach-O or PE file');
  }
  const library = readStaticLibrary(reader, readContainer);
  if (library) return library;
  throw unreadArchive('with no ELF, Mach-O or COFF object', 'the program or library that is linked from it');
}
