import { lstatSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { basename } from 'node:path';
import { openSource } from '../../analysis/open.js';
import { IncorekitError } from '../../io/errors.js';
import { replaceFile } from '../../io/replace-file.js';
import { memorySource } from '../../io/source.js';
import { systemErrorCode, writeError } from '../../io/system-errors.js';
import { hmac } from './index.js';
import { assertFitsSha1File, hmacMethod, type HmacOptions } from './method.js';
import { formatSha1Line, SHA1_SUFFIX } from './sha1-file.js';

function writeSmallFile(path: string, content: Buffer): void {
  if (lstatSync(path, { throwIfNoEntry: false })) {
    replaceFile(path, { content: memorySource(content), like: statSync(path, { bigint: true }) });
    return;
  }
  try {
    writeFileSync(path, content, { flag: 'wx' });
  } catch (error) {
    if (systemErrorCode(error) !== 'EEXIST') rmSync(path, { force: true });
    throw error;
  }
}

/**
 * Writes a file's HMAC to `PATH.sha1`, and returns it.
 * @throws IncorekitError if the one cannot be read or the other written.
 */
export function writeHmac(path: string): string;
// eslint-disable-next-line @typescript-eslint/unified-signatures -- `paths.map(writeHmac)` has to compile
export function writeHmac(path: string, options: HmacOptions | undefined): string;
export function writeHmac(path: string, options?: HmacOptions): string {
  assertFitsSha1File(hmacMethod(options));
  if (typeof path !== 'string') throw new IncorekitError('usage', 'expected a path');
  // The original fipsld compares whole lines, and expects a name without a folder.
  const name = basename(path);
  if (/[\r\n\u2028\u2029]/.test(name)) {
    throw new IncorekitError('usage', 'a .sha1 file cannot record a name that holds a line break');
  }
  // Opened as for writing, which refuses a member of an archive.
  openSource(path).close();
  const value = hmac(path, options);
  const sha1Path = path + SHA1_SUFFIX;
  try {
    writeSmallFile(sha1Path, Buffer.from(`${formatSha1Line(name, value)}\n`));
  } catch (error) {
    const { code, message } = writeError(error);
    throw new IncorekitError(code, `${sha1Path}: ${message}`, { cause: error });
  }
  return value;
}
