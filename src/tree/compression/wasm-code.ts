import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';

/**
 * The WebAssembly builds of libzstd and XZ Embedded, in base64. Their packages export only wrappers that are
 * asynchronous and lose errors, so the code is taken out of them. The build replaces this file by its values.
 */

function codeIn(packageEntry: string): string {
  const script = readFileSync(createRequire(import.meta.url).resolve(packageEntry), 'latin1');
  const code = /AGFzbQEAAAA[\w+/=]+/.exec(script)?.[0];
  if (code === undefined) throw new Error(`${packageEntry} holds no WebAssembly`);
  return code;
}

export const ZSTD_CODE = codeIn('zstddec/stream');
export const XZ_CODE = codeIn('xz-decompress');
