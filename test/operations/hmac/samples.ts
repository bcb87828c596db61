import { writeFileSync } from 'node:fs';
import { tempFile } from '../../support/files.js';

export const TEXT = 'hi\n';

/** From `openssl sha1 -hmac etaonrishdlcupfm`. */
export const VALUE = '5c4a7982d061285bb7eb2909ac7d2477c1fcb621';
export const EMPTY_VALUE = '7b789abe235f1d50595922abacb813a56c85d8f8';

export const OTHER_VALUE = '0123456789abcdef0123456789abcdef01234567';

/** A file called a.c, with this beside it as a.c.sha1. */
export function fileWithSha1(sha1: string | Uint8Array, content = TEXT): string {
  const path = tempFile(content, 'a.c');
  writeFileSync(`${path}.sha1`, sha1);
  return path;
}
