import type { Scheme } from '../module.js';
import * as search from './find.js'; // deferred
import { mayHold } from './signs.js';

export const androidKernel: Scheme = { mayHold, find: (image) => search.find(image) };
