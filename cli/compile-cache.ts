import { createHash } from 'node:crypto';
import { mkdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import Module from 'node:module';
import { dirname, isAbsolute, join } from 'node:path';
import { Script } from 'node:vm';

/**
 * Compiling a program takes longer than most of its runs, so V8's work is kept in the user's cache folder.
 * Node does that itself from 22.8 on, and this file does it for older ones. No failure here is worth a word:
 * the program then starts from its source.
 */

const CHECKSUM_SIZE = 32;
const GROUP_OR_OTHERS_WRITE = 0o022;

const { enableCompileCache } = Module as { enableCompileCache?: (folder: string) => unknown };

function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

/** What is cached is code that will run, so nobody else may be able to write it. */
function isPrivate(path: string): boolean {
  const { uid, mode } = statSync(path);
  return !process.geteuid || (uid === process.geteuid() && (mode & GROUP_OR_OTHERS_WRITE) === 0);
}

/** Under sudo, HOME may still be another user's, who could not remove what we made there. */
function privateFolder(path: string): string | undefined {
  if (!statSync(path, { throwIfNoEntry: false })) {
    if (!isPrivate(dirname(path))) return undefined;
    mkdirSync(path, { mode: 0o700, recursive: true });
  }
  return isPrivate(path) ? path : undefined;
}

function cacheFolder(): string | undefined {
  const { NODE_DISABLE_COMPILE_CACHE, XDG_CACHE_HOME, LOCALAPPDATA, HOME } = process.env;
  const base = XDG_CACHE_HOME || LOCALAPPDATA || (HOME && join(HOME, '.cache'));
  if (NODE_DISABLE_COMPILE_CACHE || !base || !isAbsolute(base)) return undefined;
  return privateFolder(base) && privateFolder(join(base, 'incorekit'));
}

/** V8 checks only the length of the source, and crashes on damaged bytecode. */
function checksum(source: Buffer, bytecode: Buffer): Buffer {
  return createHash('sha256').update(source).update(bytecode).digest();
}

function readBytecode(path: string, source: Buffer): Buffer | undefined {
  const content = readFileSync(path);
  const bytecode = content.subarray(CHECKSUM_SIZE);
  return checksum(source, bytecode).equals(content.subarray(0, CHECKSUM_SIZE)) ? bytecode : undefined;
}

function writeBytecode(path: string, source: Buffer, bytecode: Buffer): void {
  const temporary = `${path}.${process.pid}`;
  try {
    writeFileSync(temporary, Buffer.concat([checksum(source, bytecode), bytecode]), { mode: 0o600 });
    renameSync(temporary, path);
  } finally {
    rmSync(temporary, { force: true });
  }
}

function loadWithOwnCache(file: string, cache: string, load: NodeJS.Require): unknown {
  const source = readFileSync(file);
  const cachedData = attempt(() => readBytecode(cache, source));
  const script = new Script(`(function (module, require, __dirname) {${source}\n})`, {
    filename: file,
    cachedData,
  });
  if (!cachedData || script.cachedDataRejected) {
    // By the end of a run, V8 has compiled the functions that such a run needs.
    process.on(
      'exit',
      (status) => status === 0 && attempt(() => writeBytecode(cache, source, script.createCachedData())),
    );
  }
  const module = { exports: {} };
  script.runInThisContext()(module, load, dirname(file));
  return module.exports;
}

/** Loads a CommonJS bundle. Runs that do the same `job` need the same functions, and share a cache. */
export function loadCached(file: string, job: string, load: NodeJS.Require): unknown {
  const folder = attempt(cacheFolder);
  if (folder === undefined) return load(file);
  if (!enableCompileCache)
    return loadWithOwnCache(file, join(folder, `${job}-${process.version}-${process.arch}`), load);
  enableCompileCache(join(folder, job));
  return load(file);
}
