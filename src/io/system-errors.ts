import { IncorekitError, type ErrorCode } from './errors.js';

type Explanations = Readonly<Record<string, readonly [ErrorCode, string]>>;

const READ_ERRORS: Explanations = {
  ENOENT: ['not-found', 'no such file'],
  ENOTDIR: ['not-found', 'no such file: a part of the path is not a folder'],
  ELOOP: ['not-found', 'too many levels of symbolic links'],
  EACCES: ['permission-denied', 'permission denied'],
  EPERM: ['permission-denied', 'permission denied'],
  EISDIR: ['not-a-file', 'is a folder, not a regular file'],
  ENXIO: ['not-a-file', 'is a socket or a device, not a regular file'],
};

export function systemErrorCode(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}

export function readError(error: unknown): IncorekitError {
  if (error instanceof IncorekitError) return error;
  const system = systemErrorCode(error) ?? String(error);
  const [code, message] = READ_ERRORS[system] ?? ['read-failed', `cannot be read (${system})`];
  return new IncorekitError(code, message, { cause: error });
}
