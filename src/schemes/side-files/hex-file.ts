import { decodeText } from '../../io/text.js';

/** A side file that holds a digest as hex digits, and the ways in which the checks read one. */

export interface Dialect {
  /** The program that reads it, for a person. */
  readonly reader: string;
  /** What that program takes. The first group holds the digits. */
  readonly pattern: RegExp;
}

export const DIALECTS = {
  /** The first line is compared as text. */
  fipscheck: { reader: 'the check', pattern: /^([\da-f]+)(?:[\n\0]|$)/ },
  /** Control characters are dropped from the line's end, and a blank ends the digits. */
  hmaccalc: { reader: 'sha512hmac', pattern: /^([\da-f]+)(?:[ \t]|[^ -~\n]*(?:\n|$))/i },
  /** From 1.7, two spaces end the digits too. */
  libgcrypt: { reader: 'libgcrypt', pattern: /^([\da-f]+)(?:\n?$| {2})/ },
  libgcryptBefore17: { reader: 'libgcrypt', pattern: /^([\da-f]+)\n?$/ },
  gnutls: { reader: 'GnuTLS', pattern: /^([\da-f]+)\n*$/i },
} as const satisfies Record<string, Dialect>;

export interface HexFile {
  /** What a person would take the file to say. */
  readonly digest: Buffer | undefined;
  /** Whether the check takes it to say that too. */
  readonly isAccepted: boolean;
  /** How it departs from what the scheme's own tool writes, as in "the file has …". */
  readonly oddities: readonly string[];
  /** The file that the line names after the digits. */
  readonly name: string | undefined;
}

const DIGEST_LINE = /^(?<before>[^]*?)(?<![\da-z])(?<digits>[\da-f]{40,128})(?![\da-z])(?<after>[^]*)$/i;
/** No side file that holds one digest is longer. */
const MAX_TEXT_LENGTH = 8192;

/** What an editor or a shell did to the encoding of a text file. */
export function encodingOddities(content: Buffer): string[] {
  const start = content.toString('hex', 0, 3);
  const isUtf16 = /^(fffe|feff|00[^0]|00.[^0]|(?!00)..00)/.test(start);
  return [
    ...(isUtf16 ? ['UTF-16 text'] : []),
    ...(start === 'efbbbf' ? ['a byte-order mark'] : []),
    ...(!isUtf16 && content.includes('\r\n') ? ['CRLF line endings'] : []),
    ...(!isUtf16 && /\r(?!\n)/.test(content.toString('latin1')) ? ['CR line endings'] : []),
  ];
}

function layoutOddities(before: string, digits: string, after: string, isNamed: boolean): string[] {
  const extra = after.replace(isNamed ? /^([ \t][ \t*][^\r\n]+)?(\r?\n|\r)?/ : /^(\r?\n|\r)/, '');
  return [
    ...(before === '' ? [] : [`${before.trim() === '' ? 'white space' : 'text'} before the digits`]),
    ...(/[A-F]/.test(digits) ? ['upper-case digits'] : []),
    ...(extra === '' ? [] : [`${extra.trim() === '' ? 'white space' : 'text'} after the digits`]),
  ];
}

export function parseHexFile(content: Buffer, dialect: Dialect): HexFile {
  const line = DIGEST_LINE.exec(decodeText(content.subarray(0, MAX_TEXT_LENGTH)))?.groups;
  if (!line || (line.digits ?? '').length % 2 !== 0)
    return { digest: undefined, isAccepted: false, oddities: [], name: undefined };
  const { before = '', digits = '', after = '' } = line;
  const isNamed = dialect === DIALECTS.hmaccalc;
  return {
    digest: Buffer.from(digits, 'hex'),
    isAccepted: dialect.pattern.exec(content.toString('latin1'))?.[1] === digits,
    oddities: [...encodingOddities(content), ...layoutOddities(before, digits, after, isNamed)],
    name: /^[ \t]+\*?(\S[^\r\n]*)/.exec(after)?.[1],
  };
}

export function formatHexFile(digest: Buffer, name?: string): Buffer {
  return Buffer.from(`${digest.toString('hex')}${name === undefined ? '' : `  ${name}`}\n`);
}
