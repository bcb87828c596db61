export type ErrorCode =
  | 'usage' // An option or argument is wrong.
  | 'not-found'
  | 'permission-denied'
  | 'not-a-file' // A folder, FIFO, socket or device.
  | 'empty-file'
  | 'read-failed'
  | 'file-changed'
  | 'unknown-format' // Neither ELF, Mach-O nor PE.
  | 'unsupported' // A known format, in a form that holds no loadable module.
  | 'malformed'
  | 'limit-exceeded'
  | 'no-such-arch'
  | 'symbols-mismatch'
  | 'no-module'
  | 'undetermined' // A range or the slot could not be proven.
  | 'cannot-pass' // No value in the slot would make the self-test pass.
  | 'signed'
  | 'encrypted'
  | 'read-only'
  | 'file-busy'
  | 'disk-full'
  | 'write-failed';

/** Every failure that a file or an option can cause. The message names the cause, not the file. */
export class IncorekitError extends Error {
  override readonly name = 'IncorekitError';

  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: { cause?: unknown },
  ) {
    super(message, options);
  }
}

export function malformed(message: string): IncorekitError {
  return new IncorekitError('malformed', message);
}

/** Refuses a count from a file before anything is allocated for it. */
export function checkLimit(what: string, count: number, limit: number): void {
  if (count > limit) {
    throw new IncorekitError('limit-exceeded', `${count} ${what} exceed the limit of ${limit}`);
  }
}

export function hex(value: bigint | number): string {
  return `0x${value.toString(16)}`;
}
