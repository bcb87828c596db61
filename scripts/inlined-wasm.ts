import type { Plugin } from 'esbuild';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import * as code from '../src/tree/compression/wasm-code.js';

const { resolve } = createRequire(import.meta.url);

/** zstddec has a licence file. xz-decompress has only the notice at the top of its script. */
function notices(): string {
  const zstd = readFileSync(join(dirname(resolve('zstddec')), '../LICENSE'), 'utf8');
  const xz = /^\/\*!([^]*?)\*\//.exec(readFileSync(resolve('xz-decompress'), 'utf8'))?.[1];
  if (xz === undefined) throw new Error('xz-decompress has no notice to bundle');
  return `/*! zstddec\n\n${zstd.trim()}\n\n---\n\nxz-decompress, under the MIT licence\n${xz}*/\n`;
}

export const WASM_CODE_FILE = /compression[/\\]wasm-code\.ts$/;

/** The decoders' WebAssembly, in place of the file that takes it out of their packages. */
export function inlinedWasmCode(): string {
  return (
    notices() +
    Object.entries(code)
      .map(([name, value]) => `export const ${name} = '${value}';\n`)
      .join('')
  );
}

export const inlinedWasm: Plugin = {
  name: 'inlined-wasm',
  setup: (builder) => builder.onLoad({ filter: WASM_CODE_FILE }, () => ({ contents: inlinedWasmCode() })),
};
