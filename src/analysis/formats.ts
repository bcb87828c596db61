import { readElf } from '../elf/index.js';
import type { Format, Image } from '../image/image.js';
import { IncorekitError } from '../io/errors.js';
import type { Reader } from '../io/reader.js';
import { readMachO } from '../macho/index.js';
import { readPe } from '../pe/index.js';
import { readTiCoff } from '../ticoff/index.js';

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
const ARCHIVE_MAGICS = ['!<arch>\n', '!<thin>\n'];

export function readImages(reader: Reader): { format: Format; images: Image[] } {
  const magic = Buffer.alloc(MAGIC_SIZE);
  reader.bytes(0, Math.min(MAGIC_SIZE, reader.size), 'the start of the file').copy(magic);
  for (const { format, read } of CONTAINERS) {
    const images = read(reader, magic);
    if (images) return { format, images };
  }
  if (ARCHIVE_MAGICS.includes(magic.toString('latin1', 0, 8))) {
    throw new IncorekitError(
      'unsupported',
      'is a static archive; use the program or library that is linked from it, or extract a member with `ar x`',
    );
  }
  throw new IncorekitError('unknown-format', 'is not an ELF, Mach-O or PE file');
}
