import type { HashName } from '../module.js';

export const DIGEST_LENGTHS: Readonly<Record<HashName, number>> = {
  sha1: 20,
  sha224: 28,
  sha256: 32,
  sha384: 48,
  sha512: 64,
};

/** A key that is public, and the hash that it is used with. */
export interface KnownKey {
  readonly hash: HashName;
  readonly key: Buffer;
}

export const KNOWN_KEYS = {
  /** OpenSSL 3's provider, unless it was configured with `--fips-key`. */
  openssl: {
    hash: 'sha256',
    key: Buffer.from('f4556650ac31d35461610bac4ed81b1a181b2d8a43ea2854cbae22ca74560813', 'hex'),
  },
  /** fipscheck, GnuTLS, and the libgcrypt of Red Hat and SUSE. */
  redhat: { hash: 'sha256', key: Buffer.from('orboDeJITITejsirpADONivirpUkvarP') },
  /** sha512hmac and the kernel. */
  hmaccalc: { hash: 'sha512', key: Buffer.from('FIPS-FTW-RHT2009') },
  /** Upstream libgcrypt. */
  gcrypt: { hash: 'sha256', key: Buffer.from('What am I, a doctor or a moonshuttle conductor?') },
  /** SUSE's OpenSSL before version 3. */
  suse: { hash: 'sha256', key: Buffer.from('ppaksykemnsecgtsttplmamstKMEs') },
} as const satisfies Record<string, KnownKey>;

/** The keys that a library with a SHA-256 check may hold as text. */
export const TEXT_KEYS: readonly Buffer[] = [
  KNOWN_KEYS.redhat.key,
  KNOWN_KEYS.suse.key,
  KNOWN_KEYS.gcrypt.key,
];
