import { existsSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { IncorekitError, malformed } from '../../io/errors.js';
import type { ByteSource } from '../../io/source.js';
import { withSource } from '../../analysis/open.js';
import type { Input } from '../../analysis/options.js';
import { DIGEST_LENGTHS } from '../../schemes/side-files/keys.js';
import { explainMismatch, hmacOfSource, hmacOfStream } from './compute.js';
import { assertFitsSha1File, hmacMethod, type HmacMethod, type HmacOptions } from './method.js';
import {
  entryFor,
  parseHmacValue,
  parseSha1File,
  pathParts,
  SHA1_SUFFIX,
  type Sha1Entry,
} from './sha1-file.js';

const MAX_SHA1_FILE_SIZE = 1 << 20;

export interface HmacReport {
  readonly schema: 1;
  /** Null for bytes in memory. */
  readonly path: string | null;
  readonly status: 'valid' | 'mismatch';
  readonly computed: string;
  readonly expected: string;
  /** The cause of a mismatch, if it is a known one. */
  readonly reason: string | null;
}

/** Besides a path or bytes: an open descriptor, such as 0 for standard input, which is read to its end. */
export type HmacInput = Input | { readonly descriptor: number };

function isStream(input: HmacInput): input is Exclude<HmacInput, Input> {
  return typeof input === 'object' && input !== null && 'descriptor' in input;
}

/** The HMAC of a whole file, in hex. By default it is HMAC-SHA1 under the OpenSSL FIPS module's key. */
export function hmac(input: HmacInput): string;
// eslint-disable-next-line @typescript-eslint/unified-signatures -- `paths.map(hmac)` has to compile
export function hmac(input: HmacInput, options: HmacOptions | undefined): string;
export function hmac(input: HmacInput, options?: HmacOptions): string {
  const method = hmacMethod(options);
  if (isStream(input)) return hmacOfStream(input.descriptor, method);
  return withSource(input, (source) => hmacOfSource(source, method));
}

function requireHmacValue(text: string, { hash }: HmacMethod): string {
  const length = 2 * DIGEST_LENGTHS[hash];
  const value = parseHmacValue(text, length);
  if (!value)
    throw new IncorekitError('usage', `the expected value must be ${length} hex digits, not ${text}`);
  return value;
}

function hmacReport(path: string | null, computed: string, expected: string): HmacReport {
  return {
    schema: 1,
    path,
    status: computed === expected ? 'valid' : 'mismatch',
    computed,
    expected,
    reason: null,
  };
}

/** Says which file failed, since the caller knows only the name of the main one. */
function withSha1File<T>(path: string, use: (entries: Sha1Entry[]) => T): T {
  try {
    return withSource(path, (source) => {
      if (source.size > MAX_SHA1_FILE_SIZE) throw malformed('is too large to be a list of values');
      return use(parseSha1File(source.read(0, source.size)));
    });
  } catch (error) {
    if (!(error instanceof IncorekitError)) throw error;
    throw new IncorekitError(error.code, `${path}: ${error.message}`, { cause: error });
  }
}

function compare(
  path: string | null,
  source: ByteSource,
  { name, value }: Sha1Entry,
  method: HmacMethod,
): HmacReport {
  const report = hmacReport(path, hmacOfSource(source, method), value);
  if (report.status === 'valid') return report;
  const isForeign = name !== undefined && pathParts(name).at(-1) !== pathParts(path ?? '').at(-1);
  const reason =
    explainMismatch(source, value, method) ?? (isForeign ? `the value was recorded for ${name}` : null);
  return { ...report, reason };
}

/**
 * Compares a file's HMAC with `expected`, or else with the value in `PATH.sha1`.
 * @throws IncorekitError if either file cannot be read, or no value is given for the file.
 */
export function checkHmac(path: string, expected?: string, options?: HmacOptions): HmacReport;
export function checkHmac(input: HmacInput, expected: string, options?: HmacOptions): HmacReport;
export function checkHmac(input: HmacInput, expected?: string, options?: HmacOptions): HmacReport {
  const method = hmacMethod(options);
  const path = typeof input === 'string' ? input : null;
  if (expected !== undefined) {
    const value = requireHmacValue(expected, method);
    if (isStream(input)) return hmacReport(null, hmacOfStream(input.descriptor, method), value);
    return withSource(input, (source) => compare(path, source, { name: undefined, value }, method));
  }
  if (path === null) throw new IncorekitError('usage', 'bytes have no .sha1 file: give the expected value');
  assertFitsSha1File(method);
  return withSource(path, (source) => {
    const entry = withSha1File(path + SHA1_SUFFIX, (entries) => entryFor(entries, resolve(path)));
    return compare(path, source, entry, method);
  });
}

/** The files that a `.sha1` file vouches for: the one that it is named after, else those that it lists. */
export function filesListedIn(sha1Path: string): { path: string; expected?: string }[] {
  const namesake = sha1Path.slice(0, -SHA1_SUFFIX.length);
  const entries = withSha1File(sha1Path, (all) => all);
  if (entries.length === 1 && existsSync(namesake)) return [{ path: namesake }];
  return entries.map(({ name, value }) => {
    if (name === undefined) return { path: namesake, expected: value };
    const parts = pathParts(name);
    const folder = dirname(sha1Path);
    const beside = join(folder, ...parts.slice(-1));
    const places = [join(folder, ...parts), beside, name];
    return { path: places.find((place) => existsSync(place)) ?? beside, expected: value };
  });
}

/** One line on a report whose status is `mismatch`. */
export function describeMismatch({ computed, expected, reason }: HmacReport): string {
  return `computed ${computed}, but expected ${expected}${reason ? ` (${reason})` : ''}`;
}
