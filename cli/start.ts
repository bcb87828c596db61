import { IncorekitError } from '../src/index.js';
import { complain, setProgramName } from './output.js';
import { EXIT } from './status.js';

/** A program: from its arguments to its exit status. */
export type Main = (args: string[]) => number | Promise<number>;

/** One line for whatever was thrown. Anything but an IncorekitError is a bug of ours. */
export function describeFailure(error: unknown): string {
  if (error instanceof IncorekitError) return error.message;
  if (process.env.INCOREKIT_DEBUG) throw error;
  return `internal error: ${String(error)} (set INCOREKIT_DEBUG=1 for a stack trace)`;
}

export async function start(name: string, main: Main, args: string[]): Promise<void> {
  setProgramName(name);
  try {
    process.exitCode = await main(args);
  } catch (error) {
    complain(describeFailure(error));
    process.exitCode = EXIT.error;
  }
}
