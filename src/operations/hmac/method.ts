import { isUint8Array } from 'node:util/types';
import { IncorekitError } from '../../io/errors.js';
import type { HashName } from '../../schemes/module.js';
import { HMAC_KEY } from '../../schemes/openssl-fips/constants.js';
import { DIGEST_LENGTHS, KNOWN_KEYS } from '../../schemes/side-files/keys.js';

export interface HmacOptions {
  /** By default the hash that a known key is used with, and otherwise SHA-1. */
  readonly hash?: HashName | undefined;
  /** One of `HMAC_KEY_NAMES`, `hex:DIGITS`, `text:TEXT`, or the bytes. By default `openssl-fips`. */
  readonly key?: string | Uint8Array | undefined;
}

export interface HmacMethod {
  readonly hash: HashName;
  readonly key: Uint8Array;
}

const DEFAULT_METHOD: HmacMethod = { hash: 'sha1', key: Buffer.from(HMAC_KEY) };
const METHODS = new Map<string, HmacMethod>([
  ['openssl-fips', DEFAULT_METHOD],
  ...Object.entries(KNOWN_KEYS),
]);

/** The keys that the option `key` takes by name. */
export const HMAC_KEY_NAMES: readonly string[] = Object.freeze([...METHODS.keys()]);

function keyBytes(key: string): Uint8Array {
  if (key.startsWith('text:')) return Buffer.from(key.slice('text:'.length));
  // Other text needs its prefix, or a misspelt name would quietly be a key.
  const digits = /^(?:hex:)?((?:[\da-f]{2}:?)+)$/i.exec(key)?.[1];
  if (digits !== undefined) return Buffer.from(digits.replaceAll(':', ''), 'hex');
  const choices = `${HMAC_KEY_NAMES.join(', ')}, hex:PAIRS or text:TEXT`;
  throw new IncorekitError('usage', `unknown key ${key}; give one of ${choices}`);
}

/**
 * The hash and the key that the options stand for.
 * @throws IncorekitError if either is unknown.
 */
export function hmacMethod({ hash, key = 'openssl-fips' }: HmacOptions = {}): HmacMethod {
  if (hash !== undefined && !Object.hasOwn(DIGEST_LENGTHS, hash)) {
    const choices = Object.keys(DIGEST_LENGTHS).join(', ');
    throw new IncorekitError('usage', `unknown hash ${String(hash)}; choose one of ${choices}`);
  }
  if (isUint8Array(key)) return { hash: hash ?? DEFAULT_METHOD.hash, key };
  if (typeof key !== 'string')
    throw new IncorekitError('usage', 'expected a string or a Uint8Array as the key');
  const known = METHODS.get(key) ?? { ...DEFAULT_METHOD, key: keyBytes(key) };
  return { hash: hash ?? known.hash, key: Buffer.from(known.key) };
}

/** The original tools fix the hash of a `.sha1` file. */
export function assertFitsSha1File({ hash }: HmacMethod): void {
  if (hash === 'sha1') return;
  throw new IncorekitError(
    'usage',
    `a .sha1 file cannot hold an HMAC with ${hash}; verify and embed check and write .hmac files`,
  );
}
