import type { Reader } from '../../io/reader.js';
import type { BytePath } from '../names.js';
import { cutShort, damaged, NO_BYTES } from '../stream.js';
import { MAX_NAME_LENGTH, textIn } from './member.js';

/** Static libraries in the GNU, BSD and Microsoft forms, and Debian packages. */

const WHAT = 'the ar archive';
const ARMAG = '!<arch>\n';
const ARFMAG = '`\n';
const AR_HDR_SIZE = 60;
const AR_NAME = [0, 16] as const;
const AR_SIZE = [48, 58] as const;
const SYMBOL_INDEX = /^(\/|\/SYM64\/|\/<\w+>\/|__\.SYMDEF.*)$/;

export interface ArEntry {
  readonly name: BytePath;
  readonly data: Reader;
}

export function isAr(head: Buffer): boolean {
  return head.toString('latin1', 0, ARMAG.length) === ARMAG;
}

/** GNU ends a name with a slash and a line feed, and Microsoft with a NUL. */
function longName(table: Buffer, at: number): BytePath {
  const rest = table.subarray(at, at + MAX_NAME_LENGTH);
  const lineEnd = rest.indexOf('\n');
  return textIn(rest, 0, lineEnd < 0 ? rest.length : lineEnd).replace(/\/$/, '');
}

/** The members, without the symbol index and the table of names. */
export function* arEntries(reader: Reader): Generator<ArEntry> {
  let longNames = NO_BYTES;
  for (let at = ARMAG.length; at < reader.size;) {
    const header = reader.bytes(at, Math.min(AR_HDR_SIZE, reader.size - at), WHAT).toString('latin1');
    if (/^[\n\0]*$/.test(header) && at + header.length === reader.size) return;
    if (header.length < AR_HDR_SIZE) throw cutShort(WHAT);
    const size = Number(/^ *\d+ *$/.exec(header.slice(...AR_SIZE))?.[0]);
    if (!header.endsWith(ARFMAG) || Number.isNaN(size))
      throw damaged(WHAT, `it has no header at offset ${at}`);
    if (!reader.contains(at + AR_HDR_SIZE, size)) throw cutShort(WHAT);
    let data = reader.slice(at + AR_HDR_SIZE, size, WHAT);
    at += AR_HDR_SIZE + size + (size % 2);

    let name = header.slice(...AR_NAME).trimEnd();
    if (/^#1\/\d+$/.test(name)) {
      const length = Number(name.slice(3));
      if (length > Math.min(size, MAX_NAME_LENGTH))
        throw damaged(WHAT, `a name of ${length} bytes is too long`);
      name = textIn(data.bytes(0, length, WHAT));
      data = data.slice(length, size - length, WHAT);
    }
    if (name === '//') longNames = data.bytes(0, size, 'the table of long names');
    else if (/^\/\d+$/.test(name)) yield { name: longName(longNames, Number(name.slice(1))), data };
    else if (!SYMBOL_INDEX.test(name)) yield { name: name.replace(/\/$/, ''), data };
  }
}
