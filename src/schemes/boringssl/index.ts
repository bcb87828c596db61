import type { Scheme } from '../module.js';
import * as search from './find.js'; // deferred
import { mayHold } from './signs.js';

/** BoringSSL's and AWS-LC's integrity test. */
export const boringssl: Scheme = { mayHold, find: (...args) => search.find(...args) };
