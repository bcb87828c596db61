import type { Scheme } from '../module.js';
import * as search from './find.js'; // deferred
import { mayHold } from './signs.js';

/** The FIPS provider of OpenSSL 3 and later. */
export const opensslProvider: Scheme = {
  coversWholeFile: true,
  mayHold,
  find: (...args) => search.find(...args),
};
