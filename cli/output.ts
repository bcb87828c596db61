import { writeSync } from 'node:fs';
import { EXIT } from './status.js';

/** Writes go straight to the descriptors: they are complete at exit, and Node's streams need not load. */
const STDOUT = 1;
const STDERR = 2;

/** What a shell reports for a program that SIGPIPE ended. */
const CLOSED_PIPE_STATUS = 141;
const FULL_PIPE_WAIT_MS = 2;

/** C0, DEL and C1, the line and paragraph separators, and the marks that reorder text. */
// eslint-disable-next-line no-control-regex
const CONTROLS = /[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/g;

let programName = 'incorekit';
let endsWithOutput = true;

export function setProgramName(name: string): void {
  programName = name;
}

/** For a command whose work matters more than its output: a closed pipe no longer ends it. */
export function outliveClosedOutput(): void {
  endsWithOutput = false;
}

function hexCode(character: string, digits: number): string {
  return character.charCodeAt(0).toString(16).padStart(digits, '0');
}

function unicodeEscape(character: string): string {
  return `\\u${hexCode(character, 4)}`;
}

/** Makes untrusted text safe to show on one line of a terminal. Escaping twice changes nothing. */
export function escapeText(text: string): string {
  return text.replace(CONTROLS, (control) =>
    control <= '\xff' ? `\\x${hexCode(control, 2)}` : unicodeEscape(control),
  );
}

function writeAll(descriptor: number, data: string | Uint8Array): void {
  const bytes = typeof data === 'string' ? Buffer.from(data) : data;
  for (let done = 0; done < bytes.length;) {
    try {
      done += writeSync(descriptor, bytes, done);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') throw error;
      // Another process has made the pipe non-blocking, and it is full.
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, FULL_PIPE_WAIT_MS);
    }
  }
}

/** Writes to stdout as is. Ends the program if stdout is closed or fails. */
export function writeOutput(data: string | Uint8Array): void {
  try {
    writeAll(STDOUT, data);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    // Windows reports a closed pipe as EOF, and a socket as ECONNRESET.
    if (code === 'EPIPE' || code === 'EOF' || code === 'ECONNRESET') {
      if (endsWithOutput) process.exit(CLOSED_PIPE_STATUS);
      return;
    }
    complain(`cannot write to standard output (${code ?? String(error)})`);
    process.exit(EXIT.error);
  }
}

/** Writes to stderr as is. */
export function writeDiagnostic(text: string): void {
  try {
    writeAll(STDERR, text);
  } catch {
    // There is nowhere left to say so, and the exit status still tells the outcome.
  }
}

function asLines(lines: readonly string[]): string {
  return lines.map((line) => `${escapeText(line)}\n`).join('');
}

/** Prints each argument as one escaped line on stdout. */
export function print(...lines: string[]): void {
  writeOutput(asLines(lines));
}

/** Prints each argument as one escaped line on stderr. */
export function printError(...lines: string[]): void {
  writeDiagnostic(asLines(lines));
}

/** Prints `PROGRAM: MESSAGE` on stderr. */
export function complain(message: string): void {
  printError(`${programName}: ${message}`);
}

/** One line of JSON. It parses to `value`, and holds no raw control character. */
export function jsonLine(value: unknown): string {
  return `${JSON.stringify(value).replace(CONTROLS, unicodeEscape)}\n`;
}

export function printJson(value: unknown): void {
  writeOutput(jsonLine(value));
}
