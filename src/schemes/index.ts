import { boringssl } from './boringssl/index.js';
import { go } from './go/index.js';
import type { Scheme } from './module.js';
import { opensslFips } from './openssl-fips/index.js';

export const SCHEMES: readonly Scheme[] = [opensslFips, boringssl, go];
