import { isUtf8 } from 'node:buffer';
import { asBuffer } from '../io/source.js';

/** A path with one character for each byte, since a file's name need not be UTF-8. It sorts as bytes do. */
export type BytePath = string;

const NOT_ASCII = /[\x80-\xff]/;
/** A lead byte with its continuation bytes, or else any byte that is not ASCII. */
const SEQUENCES = /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}|[\x80-\xff]/g;

export function toBytePath(path: string | Uint8Array): BytePath {
  return (typeof path === 'string' ? Buffer.from(path) : asBuffer(path)).toString('latin1');
}

/** The form that `node:fs` takes. */
export function systemPath(path: BytePath): string | Buffer {
  return NOT_ASCII.test(path) ? Buffer.from(path, 'latin1') : path;
}

/** The path as text. A byte that is not UTF-8 becomes `\xNN`, so two names do not look alike. */
export function displayPath(path: BytePath): string {
  return path.replace(SEQUENCES, (sequence) => {
    const bytes = Buffer.from(sequence, 'latin1');
    return isUtf8(bytes) ? bytes.toString() : bytes.toString('hex').replace(/../g, '\\x$&');
  });
}

/** What follows the last slash. */
export function baseName(path: BytePath): BytePath {
  return path.slice(path.lastIndexOf('/') + 1);
}

/** Undoes `displayPath`, for a name that the user took from a report. */
export function fromDisplayPath(path: string): BytePath {
  return toBytePath(path).replace(/\\x([89a-f][\da-f])/g, (_, byte: string) =>
    String.fromCharCode(parseInt(byte, 16)),
  );
}
