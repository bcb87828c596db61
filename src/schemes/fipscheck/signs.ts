import type { Image } from '../../image/image.js';
import type { SchemeOptions } from '../module.js';
import { hasExport, isElfLibrary } from '../side-files/library-signs.js';
import { nameOf, placeIfAny, sonameOf } from '../side-files/lookup.js';
import { hasKernelSideFile } from './kernel.js';
import { sideFilePaths } from './places.js';

/** One that checks its file finds that with `dladdr`, and does not hold the FIPS Object Module. */
export function isOldLibcrypto(image: Image): boolean {
  return (
    isElfLibrary(image, { name: /crypto/, needs: /^libz[-.]/, exported: 'FIPS_mode_set' }) &&
    !hasExport(image, 'FIPS_incore_fingerprint') &&
    image.loader.imports(['dladdr']).length > 0
  );
}

/** Whether the file is, or needs, a library through which programs check themselves. */
export function usesChecker({ loader }: Image): boolean {
  const names = [loader.libraryName() ?? '', ...loader.neededLibraries()];
  return names.some((name) => /^lib(fipscheck|kcapi)[-.]/.test(name));
}

export function mayHold(image: Image, options: Pick<SchemeOptions, 'place'>): boolean {
  const isElf = image.format === 'elf' && image.kind !== 'object';
  if (isElf && (usesChecker(image) || isOldLibcrypto(image))) return true;
  const place = isElf || image.format === 'pe' || image.format === 'raw' ? placeIfAny(options) : undefined;
  if (!place) return false;
  if (hasKernelSideFile(place)) return true;
  if (!isElf) return false;
  const names = new Set([nameOf(place.path), sonameOf(image) ?? []].flat());
  // The folders of these paths hold no links.
  return [...names].flatMap(sideFilePaths(image, place)).some((path) => place.tree.entry(path) !== undefined);
}
