import { existsSync, readFileSync } from 'node:fs';
import { Script } from 'node:vm';

/**
 * Compiling a program takes longer than most of its runs. So the build saves each as bytecode for the
 * Node that it ran under, and a file in dist/bin starts that if it is there.
 */

/** V8 needs the source too, for the functions that the bytecode lacks. */
export interface Compiled {
  readonly source: string;
  readonly bytecode?: Buffer;
}

const HEADER_SIZE = 4;

export function compiledName(program: string): string {
  return `${program}-${process.version}-${process.platform}-${process.arch}`;
}

export function pack({ source, bytecode }: Required<Compiled>): Buffer {
  const header = Buffer.alloc(HEADER_SIZE);
  header.writeUInt32LE(bytecode.length);
  return Buffer.concat([header, bytecode, Buffer.from(source)]);
}

export function unpack(file: Buffer): Compiled {
  const end = HEADER_SIZE + file.readUInt32LE();
  return { source: file.toString('utf8', end), bytecode: file.subarray(HEADER_SIZE, end) };
}

export function load(
  dist: string,
  { source, bytecode }: Compiled,
): { script: Script; run(args: string[]): Promise<void> } {
  const script = new Script(source, { filename: 'incorekit', cachedData: bytecode });
  return { script, run: script.runInThisContext()(require, dist) };
}

export function launch(dist: string, program: string): unknown {
  const path = `${dist}/compiled/${compiledName(program)}`;
  const args = process.argv.slice(2);
  // A stack trace needs the names, which only the plain bundle keeps.
  if (!process.env.INCOREKIT_DEBUG && existsSync(path))
    return load(dist, unpack(readFileSync(path))).run(args);
  // eslint-disable-next-line @typescript-eslint/no-require-imports
  return require(`${dist}/programs.js`).runProgram(program, args);
}
