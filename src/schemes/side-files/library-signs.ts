import type { Image } from '../../image/image.js';

/** How a library is known, whatever its file is called. */
export interface LibrarySigns {
  /** Its SONAME, also after a tool that vendors libraries has changed it. */
  readonly name: RegExp;
  /** A library that it needs, which spares most others the search of their exports. */
  readonly needs: RegExp;
  readonly exported: string;
}

export function hasExport(image: Image, name: string): boolean {
  return image.loader.exports.find([name]).some((symbol) => symbol.name === name);
}

export function isElfLibrary(image: Image, { name, needs, exported }: LibrarySigns): boolean {
  if (image.format !== 'elf' || image.kind !== 'library') return false;
  const { loader } = image;
  if (name.test(loader.libraryName() ?? '')) return hasExport(image, exported);
  return loader.neededLibraries().some((needed) => needs.test(needed)) && hasExport(image, exported);
}
