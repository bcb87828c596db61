import { existsSync, readFileSync } from 'node:fs';
import { Script } from 'node:vm';

/**
 * Compiling the programs takes longer than most of their runs. So each file in dist/bin only starts
 * their common bundle, from bytecode that the build saved for the Node that it ran under.
 */

export type RunProgram = (name: string, args: string[]) => Promise<void>;

export function bundlePath(dist: string): string {
  return `${dist}/programs.js`;
}

export function cachePath(dist: string, program: string): string {
  return `${dist}/cache/${program}-${process.version}-${process.platform}-${process.arch}`;
}

/** A cache starts with the source that it was made from, because V8 checks only that source's length. */
export function readCache(path: string, source: Buffer): Buffer | undefined {
  const cache = existsSync(path) ? readFileSync(path) : undefined;
  return cache?.subarray(0, source.length).equals(source) ? cache.subarray(source.length) : undefined;
}

export function load(dist: string, source: Buffer, cachedData?: Buffer): { script: Script; run: RunProgram } {
  const filename = bundlePath(dist);
  const script = new Script(source.toString(), { filename, cachedData });
  return { script, run: script.runInThisContext()(require, filename, dist) };
}

export function launch(dist: string, program: string): Promise<void> {
  const source = readFileSync(bundlePath(dist));
  return load(dist, source, readCache(cachePath(dist, program), source)).run(program, process.argv.slice(2));
}
