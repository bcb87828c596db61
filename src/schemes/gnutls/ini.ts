/** GnuTLS's file of digests, read as its own parser reads it: a line that it cannot use is passed over. */

/** INI_MAX_LINE, less the NUL. The rest of a longer line counts as the next. */
const LINES = /[^\n]{0,198}\n|[^\n]{1,199}/g;
const SPACE = /^[ \t-\r]+|[ \t-\r]+$/g;
const INLINE_COMMENT = /[ \t-\r];[^]*/;
const UTF8_BOM = /^\xef\xbb\xbf/;
const HMAC = /^[\da-f]{64}$/i;

export const HMAC_FORMAT_VERSION = 1;

export interface IniEntry {
  path?: string;
  hmac?: Buffer;
  /** Its last `hmac` is not 64 hex digits. */
  isGarbled?: boolean;
}

export interface Ini {
  readonly version: number | undefined;
  /** By SONAME, in the file's order. */
  readonly entries: ReadonlyMap<string, IniEntry>;
}

function* assignments(text: string): Generator<[section: string, name: string, value: string]> {
  let [section, name] = ['', ''];
  for (const [whole] of text.matchAll(LINES)) {
    const [raw = ''] = whole.split('\0', 1);
    const line = raw.replace(SPACE, '');
    if (line === '' || /^[;#]/.test(line)) continue;
    if (name !== '' && !raw.startsWith(line)) {
      // An indented line is another value for the name before it.
      yield [section, name, line];
      continue;
    }
    const statement = line.replace(INLINE_COMMENT, '');
    const heading = /^\[([^\]]*)\]/.exec(statement);
    const pair = /^(?!\[)([^=:]*)[=:]([^]*)/.exec(statement);
    if (heading) [section, name] = [heading[1] ?? '', ''];
    if (!pair) continue;
    name = (pair[1] ?? '').replace(SPACE, '');
    yield [section, name, (pair[2] ?? '').replace(SPACE, '')];
  }
}

/** `text` has one character for each byte. */
export function parseIni(text: string): Ini {
  let version: number | undefined;
  const entries = new Map<string, IniEntry>();
  // The mark counts as indentation, which the first line may have.
  for (const [section, name, value] of assignments(text.replace(UTF8_BOM, '   '))) {
    if (section === 'global') {
      if (name === 'format-version') version = parseInt(value, 10);
      continue;
    }
    const entry = entries.get(section) ?? {};
    entries.set(section, entry);
    if (name === 'path') entry.path = value;
    if (name !== 'hmac') continue;
    entry.isGarbled = !HMAC.test(value);
    if (entry.isGarbled) delete entry.hmac;
    else entry.hmac = Buffer.from(value, 'hex');
  }
  return { version, entries };
}

export function formatIni(entries: readonly { soname: string; path: string; hmac: Buffer }[]): Buffer {
  const lines = entries.flatMap(({ soname, path, hmac }) => [
    `[${soname}]`,
    `path = ${path}`,
    `hmac = ${hmac.toString('hex')}`,
  ]);
  return Buffer.from(
    ['[global]', `format-version = ${HMAC_FORMAT_VERSION}`, ...lines, ''].join('\n'),
    'latin1',
  );
}
