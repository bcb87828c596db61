import { execFile } from 'node:child_process';
import { copyFileSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { buildSync } from 'esbuild';

/** What each program runs before its bytecode is saved: its usual work. More would slow its loading. */
const ELF = ['elf-x64-aware.so', 'elf-x64-probe.so.embedded-stripped', 'elf-thumb-aware'];
const PE = ['pe-x64-checksum.dll', 'pe-x86-msvc.dll'];
const MACHO = ['macho-fat'];

const withEach = (words: string[], files: string[]): string[][] => files.map((file) => [...words, file]);

export const WARM_UPS: Readonly<Record<string, string[][]>> = {
  incorekit: ['digest', 'embed', 'verify'].map((command) => [command, ...ELF, ...PE, ...MACHO]),
  incore: [...withEach(['-dso'], ELF), ...withEach([], ELF)],
  msincore: [...withEach(['-dso'], PE), ...withEach([], PE)],
  incore_macho: [...withEach([], MACHO), ...withEach(['--verify'], MACHO)],
  fips_standalone_sha1: [MACHO],
};

const WARM_UP_PROGRAM = `
  import { readFileSync, writeFileSync } from 'node:fs';
  import { load, pack } from './cli/launch.js';
  const [dist, runs] = process.argv.slice(1);
  const source = readFileSync('source', 'utf8');
  const { script, run } = load(dist, { source });
  void (async () => {
    for (const args of JSON.parse(runs)) await run(args);
    writeFileSync('compiled', pack({ source, bytecode: script.createCachedData() }));
    process.exitCode = 0;
  })();`;

/** The content of a program's file in dist/compiled; see cli/launch.ts. */
export async function compileProgram(
  root: string,
  dist: string,
  program: string,
  source: string,
): Promise<Buffer> {
  const stdin = { contents: WARM_UP_PROGRAM, resolveDir: root };
  const script =
    buildSync({ stdin, bundle: true, platform: 'node', write: false }).outputFiles[0]?.text ?? '';
  const cwd = mkdtempSync(join(tmpdir(), 'incorekit-build-'));
  try {
    writeFileSync(join(cwd, 'source'), source);
    for (const name of [...ELF, ...PE, ...MACHO])
      copyFileSync(join(root, 'corpus/bin', name), join(cwd, name));
    // A process of its own, with no options: V8 rejects bytecode that was made under other flags.
    const env = { ...process.env, NODE_OPTIONS: undefined, NODE_EXTRA_CA_CERTS: undefined };
    const args = ['--eval', script, dist, JSON.stringify(WARM_UPS[program])];
    await promisify(execFile)(process.execPath, args, { cwd, env });
    return readFileSync(join(cwd, 'compiled'));
  } finally {
    rmSync(cwd, { recursive: true });
  }
}
