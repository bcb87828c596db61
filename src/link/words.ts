import { statSync } from 'node:fs';

/**
 * `gnu` is how gcc reads a response file: either quote groups, and a backslash escapes anything.
 * `windows` is how a C run-time splits a command line: a backslash is special only before `"`.
 */
export type Quoting = 'gnu' | 'windows';

export const HOST_QUOTING: Quoting = process.platform === 'win32' ? 'windows' : 'gnu';

const TOKENS: Readonly<Record<Quoting, RegExp>> = {
  gnu: /\\[^]?|["']|[ \t\n\v\f\r]+|[^\\"' \t\n\v\f\r]+/g,
  windows: /\\+"?|"|[ \t\n\v\f\r]+|[^\\" \t\n\v\f\r]+/g,
};

/** What a token adds to a word, and the quotation mark that it ends with, if that is not escaped. */
function readToken(token: string, quoting: Quoting): { text: string; mark?: string } {
  if (quoting === 'gnu') {
    if (token === '"' || token === "'") return { text: '', mark: token };
    return { text: token.startsWith('\\') ? token.slice(1) : token };
  }
  if (!token.endsWith('"')) return { text: token };
  const backslashes = token.length - 1;
  const text = '\\'.repeat(backslashes >> 1);
  return backslashes % 2 === 1 ? { text: `${text}"` } : { text, mark: '"' };
}

/** Splits text into arguments. Nothing is expanded: `$`, `*`, `;` and the like are plain characters. */
export function splitWords(input: string, quoting: Quoting): string[] {
  const words: string[] = [];
  let word: string | undefined;
  let openMark: string | undefined;
  for (const [token] of input.matchAll(TOKENS[quoting])) {
    if (!openMark && /^[ \t\n\v\f\r]/.test(token)) {
      if (word !== undefined) words.push(word);
      word = undefined;
      continue;
    }
    const { text, mark } = readToken(token, quoting);
    word = (word ?? '') + text;
    if (!mark) continue;
    if (!openMark) openMark = mark;
    else if (openMark === mark) openMark = undefined;
    else word += mark;
  }
  return word === undefined ? words : [...words, word];
}

export function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** Splits a variable such as `CC`. A program whose path has spaces needs no quotes if it exists. */
export function splitCommand(command: string, quoting: Quoting): string[] {
  const text = command.trim();
  const ends = [...text.matchAll(/\s+|$/g)].map(({ index }) => index);
  const end = ends.find((length) => /[\\/]/.test(text.slice(0, length)) && isFile(text.slice(0, length)));
  if (end === undefined) return splitWords(text, quoting);
  return [text.slice(0, end), ...splitWords(text.slice(end), quoting)];
}

/** Quotes a word so that `splitWords(…, 'gnu')`, gcc and clang read it back. */
export function quoteWord(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `"${word.replace(/["\\]/g, '\\$&')}"`;
}
