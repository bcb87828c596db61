import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { run } from '../../corpus/lib/runners.js';
import type { FileType } from '../../corpus/manifest.js';
import { ROOT, tempFolder } from '../support/files.js';
import { mustRun, programPath } from '../support/run.js';

export const SOURCES = join(ROOT, 'corpus/src');
export const APP = join(SOURCES, 'openssl/app.c');

/** An environment with our programs on the path, as after `npm install -g`. */
export function installedEnv(): NodeJS.ProcessEnv {
  const bin = tempFolder();
  for (const name of ['incorekit', 'incore', 'msincore', 'fipsld'])
    symlinkSync(programPath(name), join(bin, name));
  return { PATH: `${bin}:${process.env.PATH}`, CC: undefined, FIPS_SIG: undefined, STRIP: undefined };
}

/** A new folder whose path has a space. */
export function workFolder(): string {
  const folder = join(tempFolder(), 'my work');
  mkdirSync(folder);
  return folder;
}

/** Builds the corpus's module as an installed canister, and returns its folder. */
export function buildModule(compiler: string, kind: 'aware' | 'probe'): string {
  const folder = workFolder();
  const settings = [`OUT=${folder}`, `CC=${compiler}`, ...(kind === 'probe' ? ['EDGES='] : [])];
  mustRun('make', ['-C', join(ROOT, 'examples/sample-module'), ...settings], { env: installedEnv() });
  return folder;
}

export function writeScript(path: string, body: string): string {
  writeFileSync(path, `#!/bin/sh\n${body}\n`, { mode: 0o755 });
  return path;
}

/** Runs a program or library. An unpatched one also exits with 0, so its words count too. */
export async function expectPasses(path: string, target = 'elf-x64', type: FileType = 'pie'): Promise<void> {
  const passed = { status: 0, stdout: expect.stringContaining('self-check passed') };
  expect(await run(path, { target, type })).toMatchObject(passed);
}
