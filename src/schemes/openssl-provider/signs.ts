import type { Image } from '../../image/image.js';
import { hasExport } from '../side-files/library-signs.js';

/** A provider is opened by its path, so it seldom has a SONAME, and never a versioned one of another kind. */
export function mayHold(image: Image): boolean {
  if (image.kind !== 'library') return false;
  const name = image.loader.libraryName() ?? '';
  return (!/\.so\.\d/.test(name) || /fips/i.test(name)) && hasExport(image, 'OSSL_provider_init');
}
