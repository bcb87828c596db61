import { malformed } from '../../io/errors.js';
import { decodeText } from '../../io/text.js';
import { HEX_LENGTH } from '../../schemes/openssl-fips/constants.js';

export const SHA1_SUFFIX = '.sha1';

export interface Sha1Entry {
  /** As written, perhaps with a folder. Undefined for a bare value and for standard input. */
  readonly name: string | undefined;
  /** 40 lower-case hex digits. */
  readonly value: string;
}

/** `HMAC-SHA1(NAME)= HEX`. For standard input, `openssl` prints `SHA1(stdin)=` or just `(stdin)=`. */
const TAGGED_LINE = /^(?<algorithm>[\w/-]*) ?\((?<name>.*)\)\s{0,99}=\s*(?<value>[\da-f: ]*)$/i;

/** `HEX *NAME` from `openssl dgst -r`, and the bare value from `openssl mac`. */
const PLAIN_LINE = /^(?<value>[\da-f:]{32,})(?:\s+\*?(?<name>\S.*))?$/i;

const SHA1_LABEL = /^((HMAC-)?(RSA-)?SHA-?1)?$/i;

export function formatSha1Line(name: string, value: string): string {
  return `HMAC-SHA1(${name})= ${value}`;
}

/** Accepts either case, and the colons or spaces that documents put between groups of digits. */
export function parseHmacValue(text: string, length = HEX_LENGTH): string | undefined {
  const digits = text.replace(/[\s:]/g, '').toLowerCase();
  return digits.length === length && /^[\da-f]+$/.test(digits) ? digits : undefined;
}

function parseLine(line: string, number: number): Sha1Entry {
  const fields = (TAGGED_LINE.exec(line) ?? PLAIN_LINE.exec(line))?.groups;
  if (!fields) throw malformed(`line ${number} is not of the form ${formatSha1Line('NAME', 'HEX')}`);
  const { algorithm = '', name, value: digits = '' } = fields;
  if (!SHA1_LABEL.test(algorithm)) throw malformed(`line ${number} gives ${algorithm}, not HMAC-SHA1`);
  const value = parseHmacValue(digits);
  if (!value) {
    const count = digits.replace(/[ :]/g, '').length;
    throw malformed(`line ${number} has ${count} hex digits, and an HMAC-SHA1 has ${HEX_LENGTH}`);
  }
  return { name: name === 'stdin' ? undefined : name, value };
}

/** A line that is not understood is an error: skipping it could hide the value that was meant. */
export function parseSha1File(content: Uint8Array): Sha1Entry[] {
  const entries = decodeText(content)
    .split(/\r\n|[\r\n]/)
    // cmd.exe's `copy` ends a text file with Ctrl-Z.
    .map((line) => line.replaceAll('\x1a', '').trim())
    .flatMap((line, index) => (line === '' || line.startsWith('#') ? [] : [parseLine(line, index + 1)]));
  if (entries.length === 0) throw malformed('holds no value');
  return entries;
}

/** The parts of a path from either kind of system. */
export function pathParts(path: string): string[] {
  return path.split(/[\\/]/).filter((part) => part !== '' && part !== '.');
}

/** How many parts two paths share at their ends. */
function sharedTail(a: string, b: string): number {
  const [left, right] = [pathParts(a).reverse(), pathParts(b).reverse()];
  const count = left.findIndex((part, index) => part !== right[index]);
  return count < 0 ? left.length : count;
}

/** Case only breaks a tie, as Windows ignores it. */
function likeness(a: string, b: string): number {
  return 2 * sharedTail(a.toLowerCase(), b.toLowerCase()) + Math.sign(sharedTail(a, b));
}

/** The entry for the file at `path`. A lone entry needs no matching name, since files get renamed. */
export function entryFor(entries: readonly Sha1Entry[], path: string): Sha1Entry {
  const scores = entries.map(({ name }) => likeness(name ?? '', path));
  const best = scores.reduce((a, b) => Math.max(a, b), 0);
  const [entry, ...others] = entries.filter((_, index) => scores[index] === best);
  if (entry && others.every(({ value }) => value === entry.value)) return entry;
  const name = pathParts(path).at(-1);
  throw malformed(
    best > 0 ? `gives different values for ${name}` : `has several values, and none for ${name}`,
  );
}
