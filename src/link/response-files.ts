import { readFileSync } from 'node:fs';
import { IncorekitError } from '../io/errors.js';
import { readError } from '../io/system-errors.js';
import { decodeText } from '../io/text.js';
import { isFile, quoteWord, splitWords, type Quoting } from './words.js';

/** gcc's own limit, which ends a file that includes itself. */
const MAX_RESPONSE_FILES = 2000;

export interface Expansion {
  readonly args: readonly string[];
  readonly usesFiles: boolean;
  /** Whether a file is in UTF-16 or has a byte-order mark, which gcc cannot read. */
  readonly needsRecoding: boolean;
}

function readResponseFile(path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    const { code, message } = readError(error);
    throw new IncorekitError(code, `@${path}: ${message}`, { cause: error });
  }
}

/** Replaces each `@FILE` with its words. As in gcc, one that names no file stays, so `@rpath/x` is safe. */
export function expandResponseFiles(original: readonly string[], quoting: Quoting): Expansion {
  const args: string[] = [];
  const pending = original.toReversed();
  let files = 0;
  let needsRecoding = false;
  for (let arg = pending.pop(); arg !== undefined; arg = pending.pop()) {
    if (!arg.startsWith('@') || !isFile(arg.slice(1))) {
      args.push(arg);
      continue;
    }
    if (++files > MAX_RESPONSE_FILES) {
      throw new IncorekitError('limit-exceeded', `${arg}: too many response files; does it include itself?`);
    }
    const content = readResponseFile(arg.slice(1));
    const text = decodeText(content);
    needsRecoding ||= text !== content.toString('utf8');
    for (const word of splitWords(text, quoting).reverse()) pending.push(word);
  }
  return { args, usesFiles: files > 0, needsRecoding };
}

export function formatResponseFile(args: readonly string[]): string {
  return args.map((arg) => `${quoteWord(arg)}\n`).join('');
}
