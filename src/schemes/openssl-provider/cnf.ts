import { decodeText } from '../../io/text.js';
import { toBytePath } from '../../tree/names.js';
import { encodingOddities } from '../side-files/hex-file.js';

/** OpenSSL's configuration syntax, as far as it decides what the provider is given. */

export const FIPS_SECTION = 'fips_sect';
export const MODULE_MAC = 'module-mac';

/** A line with its continuations and its ending. */
const LINES = /(?:[^\n\\]|\\\r*\n|\\[^]?)+\n?|\n/g;
const BEFORE_COMMENT = /^(?:[^#'"\\]|\\[^]?|'(?:[^'\\]|\\[^]?)*'?|"(?:[^"\\]|\\[^]?)*"?)*/;
const QUOTING = /'((?:[^'\\]|\\[^])*)'?|"((?:[^"\\]|\\[^])*)"?|\\([^]?)/g;
const IN_NAME = String.raw`\w!.%&*+,/;?@^~|$\\\-`;
const HEADING = new RegExp(String.raw`^\[([${IN_NAME} \t]*)\]`);
const DIRECTIVE = /^\.(include|pragma)(?:[ \t]*=|[ \t])[ \t]*([^]*)/;
const ASSIGNMENT = new RegExp(String.raw`^(?:([${IN_NAME}]*)::)?([${IN_NAME}]*)[ \t\r]*=[ \t\r]*([^]*)`);
const TRAILING_SPACE = /(?<![ \t\r\n])[ \t\r\n]+$/;
const UTF8_BOM = '\xef\xbb\xbf';

export interface Setting {
  readonly section: string;
  readonly name: string;
  readonly value: string;
  /** Where the text holds the value. */
  readonly start: number;
  readonly end: number;
}

export interface Cnf {
  /** With one character for each byte, and without what OpenSSL cannot read in its encoding. */
  readonly text: string;
  /** In the file's order. Of namesakes in a section, the last counts. */
  readonly settings: readonly Setting[];
  readonly includes: readonly string[];
  /** What in its encoding stops OpenSSL. Writing `text` cures that. */
  readonly badEncoding: readonly string[];
  /** The first line that OpenSSL cannot parse. */
  readonly badLine: number | undefined;
}

function unquoted(raw: string): string {
  return raw.replace(QUOTING, (_, single?: string, double?: string, escaped?: string) => {
    return (single ?? double)?.replace(/\\([^])/g, '$1') ?? escaped ?? '';
  });
}

function parseText(text: string): Pick<Cnf, 'settings' | 'includes' | 'badLine'> {
  const settings: Setting[] = [];
  const includes: string[] = [];
  let section = 'default';
  let badOffset: number | undefined;
  // A mark that is still there is one that OpenSSL passes over.
  for (const { 0: line, index } of text.replace(/^\xef\xbb\xbf/, '   ').matchAll(LINES)) {
    const code = (BEFORE_COMMENT.exec(line)?.[0] ?? '').replace(TRAILING_SPACE, '');
    const statement = code.replace(/\\\r*\n/g, '').replace(/^[ \t\r]+/, '');
    if (statement === '') continue;
    const heading = HEADING.exec(statement);
    const directive = DIRECTIVE.exec(statement);
    const assignment = ASSIGNMENT.exec(statement);
    if (heading) section = heading[1]?.trim() ?? '';
    else if (directive) includes.push(...(directive[1] === 'include' ? [unquoted(directive[2] ?? '')] : []));
    else if (assignment) {
      const [, ownSection = section, name = '', raw = ''] = assignment;
      const start = index + (/^[^=]*=[ \t]*/.exec(code)?.[0].length ?? 0);
      settings.push({ section: ownSection, name, value: unquoted(raw), start, end: index + code.length });
    } else badOffset ??= index;
  }
  const badLine = badOffset === undefined ? undefined : text.slice(0, badOffset).split('\n').length;
  return { settings, includes, badLine };
}

export function parseCnf(content: Buffer): Cnf {
  const oddities = encodingOddities(content);
  const isUtf16 = oddities.includes('UTF-16 text');
  const decoded = isUtf16 ? toBytePath(decodeText(content)) : content.toString('latin1');
  const hasOnlyCr = decoded.includes('\r') && !decoded.trimEnd().includes('\n');
  const lines = hasOnlyCr ? decoded.replace(/\r\n?/g, '\n') : decoded;
  // OpenSSL passes over a byte-order mark only in the file that it opens first, never in an included one.
  const hasBadMark = lines.startsWith(UTF8_BOM) && !/^(\xef\xbb\xbf)?[ \t]*openssl_conf[ \t]*=/m.test(lines);
  const text = hasBadMark ? lines.slice(UTF8_BOM.length) : lines;
  const badEncoding = [
    ...(isUtf16 ? ['UTF-16 text'] : []),
    ...(hasBadMark ? ['a byte-order mark'] : []),
    ...(hasOnlyCr && /\r[^\r\n]/.test(decoded) ? ['CR line endings'] : []),
  ];
  return { text, ...parseText(text), badEncoding };
}

export function settingOf({ settings }: Cnf, section: string, name: string): Setting | undefined {
  return settings.findLast((setting) => setting.section === section && setting.name === name);
}

/** The `module-mac` in force in each section that has one, that of the usual section first. */
export function moduleMacs(cnf: Cnf): Setting[] {
  const macs = cnf.settings.filter(({ name }) => name === MODULE_MAC);
  const inForce = [...new Map(macs.map((mac) => [mac.section, mac])).values()];
  return inForce.sort((a, b) => Number(b.section === FIPS_SECTION) - Number(a.section === FIPS_SECTION));
}

/** Pairs of digits in either case, with or without colons between them. */
export function parseMac(value: string | undefined): Buffer | undefined {
  const digits = value?.replace(
    /([\da-f]{2})|:|([^])/gi,
    (_, pair?: string, other?: string) => pair ?? (other ? '?' : ''),
  );
  return digits !== undefined && /^[\da-f]{64}$/i.test(digits) ? Buffer.from(digits, 'hex') : undefined;
}

function formatMac(digest: Buffer): string {
  return digest
    .toString('hex')
    .toUpperCase()
    .replace(/..(?!$)/g, '$&:');
}

/** The file with this MAC in place of `old`, or else added to the usual section. Nothing else changes. */
export function withModuleMac({ text, settings }: Cnf, old: Setting | undefined, digest: Buffer): Buffer {
  const mac = formatMac(digest);
  if (old) return Buffer.from(text.slice(0, old.start) + mac + text.slice(old.end), 'latin1');
  const ending = text.includes('\r\n') ? '\r\n' : '\n';
  const ended = text === '' || text.endsWith('\n') ? text : text + ending;
  const last = settings.findLast(({ section }) => section === FIPS_SECTION);
  // No install-status: it would make a module before 3.4 skip its self-tests.
  const lines = [...(last ? [] : [`[${FIPS_SECTION}]`, 'activate = 1']), `${MODULE_MAC} = ${mac}`, ''];
  const at = last ? ended.indexOf('\n', last.end) + 1 : ended.length;
  return Buffer.from(ended.slice(0, at) + lines.join(ending) + ended.slice(at), 'latin1');
}
