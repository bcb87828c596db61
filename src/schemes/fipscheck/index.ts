import type { Scheme } from '../module.js';
import * as search from './find.js'; // deferred
import { mayHold } from './signs.js';

/** The `.hmac` files of Red Hat and SUSE: those of fipscheck, of hmaccalc, of OpenSSL before 3 and of the kernel. */
export const fipscheck: Scheme = { coversWholeFile: true, mayHold, find: (...args) => search.find(...args) };
