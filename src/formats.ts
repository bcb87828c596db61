import type { Format, Image } from './image/image.js';
import { IncorekitError } from './io/errors.js';
import type { Reader } from './io/reader.js';

interface Container {
  readonly format: Format;
  /** The file's images, or `undefined` if it is of another format. */
  read(reader: Reader): Image[] | undefined;
}

const CONTAINERS: readonly Container[] = [];

export function readImages(reader: Reader): { format: Format; images: Image[] } {
  for (const { format, read } of CONTAINERS) {
    const images = read(reader);
    if (images) return { format, images };
  }
  throw new IncorekitError('unknown-format', 'is not an ELF, Mach-O or PE file');
}
