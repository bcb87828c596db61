import { go } from './go/index.js';
import type { Scheme } from './module.js';

export const SCHEMES: readonly Scheme[] = [go];
