import type { Image } from '../../image/image.js';
import { hasText } from '../content.js';

/** Every Go program keeps this name for its stack traces, however it is linked. */
const GO_FUNCTION = 'runtime.goexit';
const GO_PREFIX = '_goboringcrypto_';

/** What can supply the addresses that the file does not give away. Go's objects have no marker symbols. */
export function adviseOnSymbols(image: Image): string {
  const isGo = hasText(image, GO_FUNCTION) || image.symbols.find([GO_PREFIX]).length > 0;
  return isGo
    ? 'Go links a finished module, so build the program again, from a Go whose BoringCrypto object verifies'
    : 'give the unstripped file with --symbols';
}
