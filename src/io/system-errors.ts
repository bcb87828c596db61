import { IncorekitError, type ErrorCode } from './errors.js';

type Explanations = Readonly<Record<string, readonly [ErrorCode, string]>>;

const READ_ERRORS: Explanations = {
  ENOENT: ['not-found', 'no such file'],
  ENOTDIR: ['not-found', 'no such file: a part of the path is not a folder'],
  ELOOP: ['not-found', 'too many levels of symbolic links'],
  ENAMETOOLONG: ['not-found', 'the name is too long'],
  ERR_INVALID_ARG_VALUE: ['usage', 'a path cannot hold a NUL character'],
  EACCES: ['permission-denied', 'permission denied'],
  EPERM: ['permission-denied', 'permission denied'],
  EISDIR: ['not-a-file', 'is a folder, not a regular file'],
  ENXIO: ['not-a-file', 'is a socket or a device, not a regular file'],
};

const WRITE_ERRORS: Explanations = {
  ...READ_ERRORS,
  EACCES: ['read-only', 'is read-only: there is no permission to write it'],
  EPERM: ['read-only', 'is read-only: the system does not permit writing it'],
  EROFS: ['read-only', 'is on a read-only file system'],
  ETXTBSY: ['file-busy', 'is a running program; stop it, or write a copy'],
  EBUSY: ['file-busy', 'is in use by another program; stop that, or write a copy'],
  ENOSPC: ['disk-full', 'cannot be written: the disk is full'],
  EDQUOT: ['disk-full', 'cannot be written: the disk quota is used up'],
  EFBIG: ['write-failed', 'cannot be written: it is larger than the limit on file size'],
};

export function systemErrorCode(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}

function explain(error: unknown, known: Explanations, otherwise: ErrorCode, verb: string): IncorekitError {
  if (error instanceof IncorekitError) return error;
  const system = systemErrorCode(error) ?? String(error);
  const [code, message] = known[system] ?? [otherwise, `cannot be ${verb} (${system})`];
  return new IncorekitError(code, message, { cause: error });
}

export function readError(error: unknown): IncorekitError {
  return explain(error, READ_ERRORS, 'read-failed', 'read');
}

export function writeError(error: unknown): IncorekitError {
  return explain(error, WRITE_ERRORS, 'write-failed', 'written');
}
