import type { Image } from '../../image/image.js';
import { isElfLibrary } from '../side-files/library-signs.js';

export function mayHold(image: Image): boolean {
  return isElfLibrary(image, { name: /gnutls/, needs: /^lib(nettle|tasn1)/, exported: 'gnutls_global_init' });
}
