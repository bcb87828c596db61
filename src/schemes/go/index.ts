import type { Scheme } from '../module.js';
import * as search from './find.js'; // deferred
import { mayHold } from './signs.js';

/** The check that Go 1.24 and later link into every program. */
export const go: Scheme = { mayHold, find: (image) => search.find(image) };
