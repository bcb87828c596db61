import { boringssl } from './boringssl/index.js';
import { go } from './go/index.js';
import type { Scheme } from './module.js';

export const SCHEMES: readonly Scheme[] = [boringssl, go];
