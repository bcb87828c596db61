import { createHash } from 'node:crypto';
import {
  closeSync,
  mkdirSync,
  openSync,
  readSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { basename, dirname, isAbsolute, join, sep } from 'node:path';
import type * as v8 from 'node:v8';
import { Script } from 'node:vm';

/**
 * Compiling a program takes longer than most of its runs, so V8's work is kept in the user's cache folder.
 * Node does that itself from 22.8 on, and this file does it for older ones. No failure here is worth a word:
 * the program then starts from its source.
 */

const CHECKSUM_SIZE = 32;
const GROUP_OR_OTHERS_WRITE = 0o022;
/** Enough for the largest part, or for its bytecode. */
const USUAL_SIZE = 512 * 1024;

const FIRST_NODE_WITH_A_CACHE = 22;

interface NodesOwnCache {
  readonly enableCompileCache?: (folder: string) => unknown;
}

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

let scratch = Buffer.allocUnsafeSlow(USUAL_SIZE);

/** The content is good until the next call. A new buffer for each file would cost more in page faults than the read. */
function readBriefly(path: string): Buffer {
  const descriptor = openSync(path, 'r');
  try {
    let size = 0;
    for (let count; (count = readSync(descriptor, scratch, size, scratch.length - size, null)) > 0;) {
      size += count;
      if (size === scratch.length) scratch = Buffer.concat([scratch], 2 * size);
    }
    return scratch.subarray(0, size);
  } finally {
    closeSync(descriptor);
  }
}

/** V8 checks only the length of the source, and crashes on damaged bytecode. */
function checksum(sourceHash: Buffer, bytecode: Buffer): Buffer {
  return createHash('sha256').update(sourceHash).update(bytecode).digest();
}

function readBytecode(path: string, sourceHash: Buffer): Buffer | undefined {
  const content = readBriefly(path);
  const bytecode = content.subarray(CHECKSUM_SIZE);
  return checksum(sourceHash, bytecode).equals(content.subarray(0, CHECKSUM_SIZE)) ? bytecode : undefined;
}

function writeBytecode(path: string, sourceHash: Buffer, bytecode: Buffer): void {
  const temporary = `${path}.${process.pid}`;
  try {
    writeFileSync(temporary, Buffer.concat([checksum(sourceHash, bytecode), bytecode]), { mode: 0o600 });
    renameSync(temporary, path);
  } finally {
    rmSync(temporary, { force: true });
  }
}

/** Compiles every function, so that the cache suits whatever a later run needs. */
function compileWhole(text: string, filename: string, load: NodeJS.Require): Script {
  const { setFlagsFromString } = load('node:v8') as typeof v8;
  setFlagsFromString('--no-lazy');
  try {
    return new Script(text, { filename });
  } finally {
    setFlagsFromString('--lazy');
  }
}

function scriptOf(filename: string, cache: string, load: NodeJS.Require): Script {
  const source = readBriefly(filename);
  const sourceHash = createHash('sha256').update(source).digest();
  const text = `(function (exports, require, __dirname) {${source.toString()}\n})`;
  const cachedData = attempt(() => readBytecode(cache, sourceHash));
  const cached = cachedData && new Script(text, { filename, cachedData });
  if (cached && !cached.cachedDataRejected) return cached;
  const script = compileWhole(text, filename, load);
  attempt(() => writeBytecode(cache, sourceHash, script.createCachedData()));
  return script;
}

/** A `require` for our own files, which import no cycle and only add to `exports`. */
function ownRequire(cacheFolder: string, load: NodeJS.Require): (file: string) => unknown {
  const loaded = new Map<string, object>();
  return function loadFile(file) {
    const known = loaded.get(file);
    if (known) return known;
    const [exports, home] = [{}, dirname(file)];
    loaded.set(file, exports);
    const script = scriptOf(
      file,
      `${cacheFolder}${sep}${basename(file)}.${process.version}-${process.arch}`,
      load,
    );
    const require = (name: string): unknown =>
      name.startsWith('.') ? loadFile(join(home, name)) : load(name);
    script.runInThisContext()(exports, require, home);
    return exports;
  };
}

/** Loads a file of dist/, and the parts that it asks for. */
export function loadCached(file: string, job: string, load: NodeJS.Require): unknown {
  const folder = attempt(cacheFolder);
  if (folder === undefined) return load(file);
  // Loading node:module takes a millisecond, which an older Node would spend for nothing.
  const mayHaveOne = parseInt(process.versions.node, 10) >= FIRST_NODE_WITH_A_CACHE;
  const { enableCompileCache }: NodesOwnCache = mayHaveOne ? (load('node:module') as NodesOwnCache) : {};
  if (!enableCompileCache) return ownRequire(folder, load)(file);
  enableCompileCache(join(folder, job));
  return load(file);
}
