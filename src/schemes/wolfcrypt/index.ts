import type { Scheme } from '../module.js';
import * as search from './find.js'; // deferred
import { mayHold } from './signs.js';

/** The in-core check of wolfCrypt's FIPS and FIPS Ready modules. */
export const wolfcrypt: Scheme = { mayHold, find: (...args) => search.find(...args) };
