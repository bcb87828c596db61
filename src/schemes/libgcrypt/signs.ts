import type { Image } from '../../image/image.js';
import { isElfLibrary } from '../side-files/library-signs.js';

export function mayHold(image: Image): boolean {
  return isElfLibrary(image, { name: /gcrypt/, needs: /^libgpg-error/, exported: 'gcry_check_version' });
}
