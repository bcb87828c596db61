import { build, type BuildOptions, type Metafile } from 'esbuild';
import { randomUUID } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { COMMANDS } from '../cli/commands/index.js';
import { PROGRAMS } from '../cli/programs.js';
import { licenceComment } from './licences.js';
import { inlinedWasm } from './inlined-wasm.js';
import { buildParts } from './parts.js';
import { builtinsByImport, commonJsYargs, deferredImports } from './plugins.js';

export const ROOT = fileURLToPath(new URL('..', import.meta.url));
export const DIST = join(ROOT, 'dist');

/** Its name is ours, since a bundler may put the library beside any other file. */
export const WORKER_NAME = 'incorekit-worker.js';
const SHEBANG = '#!/usr/bin/env node\n';

/** By a rename, so that a program that is starting never sees half a file. */
function publish(name: string, content: string | Buffer): void {
  const path = join(DIST, name);
  if (existsSync(path) && readFileSync(path).equals(Buffer.from(content))) return;
  mkdirSync(dirname(path), { recursive: true });
  const temporary = `${path}.${randomUUID()}`;
  writeFileSync(temporary, content, { mode: content.indexOf(SHEBANG) === 0 ? 0o755 : 0o644 });
  renameSync(temporary, path);
}

/** `workerFile` is an expression for the file that src/operations/scan/threads.ts starts. */
async function bundle(
  workerFile: string,
  options: BuildOptions,
): Promise<{ code: string; metafile: Metafile }> {
  const { outputFiles, metafile } = await build({
    absWorkingDir: ROOT,
    bundle: true,
    platform: 'node',
    target: 'node20',
    // Node starts CommonJS sooner than an ES module, and a real import() would load the module loader.
    format: 'cjs',
    supported: { 'dynamic-import': false },
    packages: 'external',
    banner: { js: `"use strict";\nconst WORKER_FILE = ${workerFile};` },
    logLevel: 'warning',
    ...options,
    plugins: [inlinedWasm, deferredImports, ...(options.plugins ?? [])],
    write: false,
    metafile: true,
  });
  return { code: outputFiles.map(({ text }) => text).join(''), metafile };
}

async function buildPackage(): Promise<void> {
  const entries = {
    index: 'src/index.ts',
    programs: 'cli/programs.ts',
    [WORKER_NAME.replace('.js', '')]: 'src/worker.ts',
  };
  for (const [name, code] of await buildParts(ROOT, entries, WORKER_NAME)) publish(name, code);
}

/**
 * The library for bundlers. It holds its dependencies, whose `require` would fail in an application that is
 * bundled as an ES module. It starts no threads, as their file would be left behind.
 */
async function buildForBundlers(): Promise<void> {
  const { code, metafile } = await bundle('', {
    entryPoints: ['src/index.ts'],
    format: 'esm',
    supported: {},
    packages: 'bundle',
    plugins: [builtinsByImport],
    banner: { js: 'const WORKER_FILE = undefined;' },
  });
  publish('index.mjs', code + licenceComment(ROOT, metafile));
}

async function buildLauncher(name: string): Promise<void> {
  const commands = JSON.stringify(name === 'incorekit' ? [...COMMANDS.keys()] : []);
  const contents = `import { launch } from './launch.js'; launch(__dirname + '/..', '${name}', ${commands});`;
  const { code } = await bundle('', { stdin: { contents, resolveDir: join(ROOT, 'cli') }, banner: {} });
  publish(`bin/${name}.js`, SHEBANG + code);
}

async function buildStandalone(): Promise<void> {
  const { code, metafile } = await bundle('__filename', {
    entryPoints: ['cli/standalone.ts'],
    packages: 'bundle',
    plugins: [commonJsYargs],
  });
  publish('incorekit-standalone.cjs', SHEBANG + code + licenceComment(ROOT, metafile));
}

/** Builds all of dist/ but the type declarations. */
export async function buildBundles(): Promise<void> {
  publish('package.json', '{ "type": "commonjs" }\n');
  const results = await Promise.allSettled([
    buildPackage(),
    buildForBundlers(),
    ...[...PROGRAMS.keys()].map(buildLauncher),
    buildStandalone(),
  ]);
  for (const result of results) if (result.status === 'rejected') throw result.reason;
}
