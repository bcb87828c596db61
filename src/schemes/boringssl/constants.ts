/** What BoringSSL and AWS-LC have in common. */

export const HASHES = ['sha256', 'sha512'] as const;
export type Hash = (typeof HASHES)[number];

export const DIGEST_LENGTH = { sha256: 32, sha512: 64 } as const;
export const HASH_TITLE = { sha256: 'SHA-256', sha512: 'SHA-512' } as const;
/** All zero. */
export const KEY_LENGTH = 64;

/** The first 32 bytes of an unpatched slot, in hex: the usual ones, and those of April 2017. */
export const PLACEHOLDERS = [
  'ae2cea2abda6f3ec977f9bf6949afc836827cba0a09f6b6fde52cde2cdff3180',
  '5f30d180e79e8f8fdf8b93d4963630cc30ea380f75569a1b232f7c79ff1b2bca',
];
/** The second half of a 64-byte placeholder. A SHA-256 digest leaves it in place. */
export const PLACEHOLDER_TAIL = 'a2d4c3660fc26a7bf4be39a2d725db2198e9d553bf5c320683340c658952bd1f';

/** The name that the integrity test reports its failure under. Builds that are not FIPS lack it. */
export const SELF_TEST_NAME = 'FIPS integrity test\0';
/** Since October 2019 the module aborts with this if its text leaves out one of a few functions. */
export const SPAN_MESSAGE = "FIPS module doesn't span expected symbol";
/** What any failed self-test prints, in builds that are not FIPS too. */
export const FAILURE_MESSAGE = '%s failed.\nExpected: ';

/** In the name of every marker, and of the slot. */
export const MARKER_STEM = 'BORINGSSL_bcm_';
/** AWS-LC's sections on Windows. */
export const CODE_SECTION = '.fipstx';
export const CONSTANTS_SECTION = '.fipsco';
