import { androidKernel } from './android-kernel/index.js';
import { boringssl } from './boringssl/index.js';
import { corecrypto } from './corecrypto/index.js';
import { fipscheck } from './fipscheck/index.js';
import { gnutls } from './gnutls/index.js';
import { go } from './go/index.js';
import { libgcrypt } from './libgcrypt/index.js';
import type { Scheme } from './module.js';
import { nss } from './nss/index.js';
import { opensslFips } from './openssl-fips/index.js';
import { opensslProvider } from './openssl-provider/index.js';
import { symcrypt } from './symcrypt/index.js';
import { wolfcrypt } from './wolfcrypt/index.js';

/** Every scheme, in the order of the reports. Names, types and help derive from this table. */
export const SCHEMES = {
  'openssl-fips': opensslFips,
  boringssl,
  go,
  'openssl-provider': opensslProvider,
  fipscheck,
  libgcrypt,
  gnutls,
  nss,
  wolfcrypt,
  symcrypt,
  corecrypto,
  'android-kernel': androidKernel,
} satisfies Record<string, Scheme>;

/** Its result is typed by the names alone, which keeps the schemes themselves out of the public types. */
function namesOf<Name extends string>(table: Record<Name, Scheme>): readonly Name[] {
  return Object.freeze(Object.keys(table) as Name[]);
}

/** What the option `scheme` takes. */
export const SCHEME_NAMES = namesOf(SCHEMES);

export type SchemeName = (typeof SCHEME_NAMES)[number];
