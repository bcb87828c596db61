import type { Scheme } from '../module.js';
import * as search from './find.js'; // deferred
import { mayHold } from './signs.js';

/** The check of SymCrypt's shared library for Linux, which hashes its whole image up to its variables. */
export const symcrypt: Scheme = { mayHold, find: (...args) => search.find(...args) };
