import { boringssl } from './boringssl/index.js';
import { go } from './go/index.js';
import type { Scheme } from './module.js';
import { opensslFips } from './openssl-fips/index.js';

/** Every scheme, in the order of the reports. Names, types and help derive from this table. */
export const SCHEMES = {
  'openssl-fips': opensslFips,
  boringssl,
  go,
} satisfies Record<string, Scheme>;

export type SchemeName = keyof typeof SCHEMES;

/** What the option `scheme` takes. */
export const SCHEME_NAMES: readonly SchemeName[] = Object.freeze(Object.keys(SCHEMES) as SchemeName[]);
