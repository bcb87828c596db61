import type { Scheme } from '../module.js';
import * as search from './find.js'; // deferred
import { mayHold } from './signs.js';

/** libgcrypt, if it was configured with `--enable-hmac-binary-check`. */
export const libgcrypt: Scheme = { coversWholeFile: true, mayHold, find: (...args) => search.find(...args) };
