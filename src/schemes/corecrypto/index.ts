import type { Scheme } from '../module.js';
import * as search from './find.js'; // deferred
import { mayHold } from './signs.js';

export const corecrypto: Scheme = { mayHold, find: (...args) => search.find(...args) };
