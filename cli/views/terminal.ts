import { isatty } from 'node:tty';
import { escapeText, writeOutput } from '../output.js';

/** What `inspect`, `diff` and `scan` need to lay text out. */

export const WIDTH = 80;

const SGR_CODES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, magenta: 35, cyan: 36 } as const;

export type Style = keyof typeof SGR_CODES;
/** Styles stay apart from text until it is printed, so that text from a file can never be taken for one. */
export type Span = string | { readonly text: string; readonly style: Style };
export type Line = readonly Span[];

export function styled(style: Style, text: string): Span {
  return { text, style };
}

export function isCapableTerminal(descriptor: number): boolean {
  return isatty(descriptor) && process.env.TERM !== 'dumb';
}

export function printLines(lines: readonly Line[]): void {
  const colour = !process.env.NO_COLOR && isCapableTerminal(1);
  const render = (span: Span): string => {
    if (typeof span === 'string') return escapeText(span);
    return colour ? `\x1b[${SGR_CODES[span.style]}m${escapeText(span.text)}\x1b[0m` : escapeText(span.text);
  };
  writeOutput(lines.map((line) => `${line.map(render).join('').trimEnd()}\n`).join(''));
}

/** Breaks text at spaces, and a word only if it is longer than a line. */
export function wrap(text: string, width: number): string[] {
  return (
    escapeText(text)
      .match(new RegExp(`\\S.{0,${width - 1}}(?= |$)|\\S{${width}}`, 'gu'))
      ?.map((line) => line.trimEnd()) ?? ['']
  );
}

export function paragraph(text: string, indent = 0): Line[] {
  return wrap(text, WIDTH - indent).map((line) => [' '.repeat(indent), line]);
}

export const STATUS_STYLES = {
  valid: 'green',
  mismatch: 'red',
  unpatched: 'yellow',
  undetermined: 'yellow',
} as const satisfies Record<string, Style>;

export const SEVERITY_STYLES = {
  error: 'red',
  warning: 'yellow',
  info: 'cyan',
} as const satisfies Record<string, Style>;
