import type { Scheme } from './module.js';

export const SCHEMES: readonly Scheme[] = [];
