import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { IncorekitError, verify } from '../../../src/index.js';
import { withBinary } from '../../../src/analysis/open.js';
import { readEverything } from '../../image/support.js';
import { compareWithLlvm } from './llvm.js';

/** With the cross toolchains and Wine installed, these hold every CPU's C library and hundreds of DLLs. */
function* systemFiles(folder = '/usr'): Generator<string> {
  for (const entry of readdirSync(folder, { withFileTypes: true })) {
    const path = join(folder, entry.name);
    // Source packages carry broken samples for their own tests, and Go's a real BoringSSL module.
    if (['/usr/share', '/usr/local', '/usr/src', '/usr/include'].includes(path)) continue;
    if (entry.isDirectory()) yield* systemFiles(path);
    else if (entry.isFile()) yield path;
  }
}

const NOT_BINARIES = ['unknown-format', 'empty-file', 'unsupported'];

test('no sound file is called malformed, and no module is invented', () => {
  const complaints: string[] = [];
  const counts: Record<string, number> = {};
  for (const path of systemFiles()) {
    try {
      const { format, modules } = verify(path);
      counts[format!] = (counts[format!] ?? 0) + 1;
      // Some programs do hold a module, Go's above all. A digest that matches proves it to be real.
      const invented = modules.filter(({ status }) => status !== 'valid');
      complaints.push(...invented.map(({ scheme, status }) => `${path}: ${scheme} ${status}`));
      // A static library's objects are many and much alike.
      withBinary(path, {}, ({ images }) => images.slice(0, 8).forEach(readEverything));
    } catch (error) {
      if (!(error instanceof IncorekitError && NOT_BINARIES.includes(error.code)))
        complaints.push(`${path}: ${error}`);
    }
  }
  console.log('binaries read:', counts);
  expect(complaints).toEqual([]);
  expect(counts.elf).toBeGreaterThan(1000);
  expect(counts.pe).toBeGreaterThan(300);
});

const SAMPLES = /\/(libc\.so\.6|ld-linux[^/]*|crt1\.o|ls|kernel32\.dll|libssp-0\.dll|notepad\.exe)$/;

test.each([...systemFiles()].filter((path) => SAMPLES.test(path)))(
  '%s reads as llvm-readobj reads it',
  (path) => {
    withBinary(path, {}, ({ images }) => compareWithLlvm(path, images[0]!));
  },
);
