import type { Image } from '../../image/image.js';

/** The libraries that have a `.chk` file, on any system. freebl has variants for some CPUs. */
export const NSS_LIBRARY =
  /(?:^|\/)(?:lib)?(softokn|freebl\w*?|nssdbm)_?3(?:-[\da-f]+)?\.(?:so|dll|dylib|sl)$/i;

export function mayHold(image: Image): boolean {
  return image.kind === 'library' && NSS_LIBRARY.test(image.loader.libraryName() ?? '');
}
