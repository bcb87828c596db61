import type { Scheme } from '../module.js';
import * as search from './find.js'; // deferred
import { mayHold } from './signs.js';

/** GnuTLS, if it was configured with `--enable-fips140-mode`. */
export const gnutls: Scheme = { coversWholeFile: true, mayHold, find: (...args) => search.find(...args) };
