import { build, type BuildOptions, type Metafile, type Plugin } from 'esbuild';
import { randomUUID } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { compiledName, unpack } from '../cli/launch.js';
import { PROGRAMS } from '../cli/programs.js';
import { compileProgram, WARM_UPS } from './code-cache.js';

export const ROOT = fileURLToPath(new URL('..', import.meta.url));
export const DIST = join(ROOT, 'dist');

const COMPILED = join(DIST, 'compiled');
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
    write: false,
    metafile: true,
  });
  return { code: outputFiles.map(({ text }) => text).join(''), metafile };
}

async function buildLibraryFile(name: string): Promise<void> {
  const { code } = await bundle('`${__dirname}/worker.js`', { entryPoints: [`src/${name}.ts`] });
  publish(`${name}.js`, code);
}

async function buildProgramsBundle(): Promise<void> {
  const { code } = await bundle('`${__dirname}/worker.js`', {
    entryPoints: ['cli/programs.ts'],
    minifyWhitespace: true,
    minifySyntax: true,
  });
  publish('programs.js', code);
}

async function buildLauncher(name: string): Promise<void> {
  const contents = `import { launch } from './launch.js'; launch(\`\${__dirname}/..\`, '${name}');`;
  const { code } = await bundle('', { stdin: { contents, resolveDir: join(ROOT, 'cli') }, banner: {} });
  publish(`bin/${name}.js`, SHEBANG + code);
}

/** One program alone, as an expression for the function that cli/launch.ts calls. */
async function sourceOfProgram(name: string): Promise<string> {
  const contents = `
    import { main } from './${name === 'incorekit' ? name : `compat/${name}`}.js';
    import { start } from './start.js';
    export const run = (args) => start('${name}', main, args);`;
  const stdin = { contents, resolveDir: join(ROOT, 'cli') };
  const { code } = await bundle('`${__dirname}/worker.js`', { stdin, minify: true });
  return `((require, __dirname, module = {}) => (() => {${code}})() ?? module.exports.run)`;
}

async function buildCompiled(name: string): Promise<void> {
  const path = join(COMPILED, compiledName(name));
  const source = await sourceOfProgram(name);
  if (existsSync(path) && unpack(readFileSync(path)).source === source) return;
  publish(relative(DIST, path), await compileProgram(ROOT, DIST, name, source));
}

/** What was built under another Node would stay as it is while the source changes. */
function removeOtherCompiled(): void {
  const current = Object.keys(WARM_UPS).map(compiledName);
  for (const name of existsSync(COMPILED) ? readdirSync(COMPILED) : []) {
    if (!current.some((each) => name.startsWith(each))) rmSync(join(COMPILED, name));
  }
}

/** The ES module build of yargs finds its files by import.meta.url, which a CommonJS bundle lacks. */
const commonJsYargs: Plugin = {
  name: 'commonjs-yargs',
  setup(builder) {
    const { resolve } = createRequire(import.meta.url);
    builder.onResolve({ filter: /^yargs\/yargs$/ }, ({ path }) => ({ path: resolve(path) }));
  },
};

function licenceOf(folder: string): string {
  const { name, version } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  const file = readdirSync(folder).find((entry) => /^licen[cs]e/i.test(entry));
  if (!file) throw new Error(`${name} has no licence file to bundle`);
  return `${name} ${version}\n\n${readFileSync(join(folder, file), 'utf8').trim()}`;
}

function licenceComment({ inputs }: Metafile): string {
  const packages = Object.keys(inputs).flatMap(
    (input) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(input)?.[0] ?? [],
  );
  const licences = ['.', ...new Set(packages.sort())].map((folder) => licenceOf(join(ROOT, folder)));
  return `/*! This file holds the following software.\n\n${licences.join('\n\n---\n\n').replaceAll('*/', '* /')}\n*/\n`;
}

async function buildStandalone(): Promise<void> {
  const { code, metafile } = await bundle('__filename', {
    entryPoints: ['cli/standalone.ts'],
    packages: 'bundle',
    plugins: [commonJsYargs],
  });
  publish('incorekit-standalone.cjs', SHEBANG + code + licenceComment(metafile));
}

/** Builds all of dist/ but the type declarations. */
export async function buildBundles(): Promise<void> {
  publish('package.json', '{ "type": "commonjs" }\n');
  removeOtherCompiled();
  const results = await Promise.allSettled([
    ...['index', 'worker'].map(buildLibraryFile),
    buildProgramsBundle(),
    ...Object.keys(WARM_UPS).map(buildCompiled),
    ...[...PROGRAMS.keys()].map(buildLauncher),
    buildStandalone(),
  ]);
  for (const result of results) if (result.status === 'rejected') throw result.reason;
}
