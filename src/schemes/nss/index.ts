import type { Scheme } from '../module.js';
import * as search from './find.js'; // deferred
import { mayHold } from './signs.js';

/** NSS's softoken, freebl and legacy database, each with its `.chk` file. */
export const nss: Scheme = { coversWholeFile: true, mayHold, find: (...args) => search.find(...args) };
