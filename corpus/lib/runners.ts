import { spawnSync } from 'node:child_process';
import { dirname, join } from 'node:path';
import { CORPUS, type FileType } from '../manifest.js';
import { environment, execute, outputOf, type Finished } from './process.js';
import { targetNamed, type Target } from './targets.js';
import { scratchFolder } from './workshop.js';

/** What decides how a file is run. A `Build` and a `CorpusEntry` both have it. */
export interface Runnable {
  readonly target: string;
  readonly type: FileType;
  /** Set to `unicorn` for an ELF file that needs more than Linux and its loader enforce or support. */
  readonly runner?: string;
}

export interface RunOptions {
  /** PE: load it away from its preferred base. */
  readonly moved?: boolean;
  /** PE under Wine: a DLL to load first. */
  readonly after?: string;
  /** Mach-O: which slice of a fat file. */
  readonly slice?: number;
  /** Mach-O: run it even if its signature is stale, as an Intel Mac does. */
  readonly ignoreSignature?: boolean;
}

/** The statuses with which our loaders give up, before any of the program has run. */
export const CANNOT_LOAD = 125;
export const BAD_SIGNATURE = 126;

export function runnerName({ target: name, runner }: Runnable): string {
  if (runner === 'unicorn') return runner;
  const target = targetNamed(name);
  if (target.format === 'pe' && target.arch === 'x86_64') return 'wine';
  if (name === 'elf-x64' && process.arch === 'x64') return 'native';
  return target.qemu ?? 'unicorn';
}

const hosts = new Map<string, Promise<string>>();

/** A program that loads a library with the system's loader. */
function hostFor({ triple, format }: Target): Promise<string> {
  const compile = async (): Promise<string> => {
    const path = join(scratchFolder(), format === 'pe' ? 'host.exe' : 'host');
    await outputOf([`${triple}-gcc`, join(CORPUS, 'src/runtime/host.c'), '-o', path]);
    return path;
  };
  const host = hosts.get(triple) ?? compile();
  hosts.set(triple, host);
  return host;
}

const WINE = '/usr/lib/wine/wine64';
const WINE_SERVER = '/usr/lib/wine/wineserver64';
const MAX_WINE_TRIES = 4;
let wineEnvironment: Record<string, string> | undefined;

/** Starts a Wine of our own, which lives until this process ends. */
function startWine(): Record<string, string> {
  const prefix = scratchFolder();
  const settings = {
    WINEPREFIX: prefix,
    HOME: prefix,
    TMPDIR: prefix,
    WINEDEBUG: '-all',
    // Without its debugger, a crash ends the program instead of waiting.
    WINEDLLOVERRIDES: 'winedbg.exe,mscoree,mshtml,winemenubuilder.exe=d',
  };
  // Wine's services inherit these streams, so a pipe here would never close.
  const options = { env: environment(settings), stdio: 'ignore', timeout: 600_000 } as const;
  process.prependListener('exit', () => spawnSync(WINE_SERVER, ['--kill'], options));
  spawnSync(WINE_SERVER, ['--persistent=600'], options);
  spawnSync(WINE, ['wineboot', '--init'], options);
  return settings;
}

async function runInWine(path: string, { type }: Runnable, { after }: RunOptions): Promise<Finished> {
  const host = type === 'shared' ? [await hostFor(targetNamed('pe-x64-mingw'))] : [];
  wineEnvironment ??= startWine();
  const files = [...(after === undefined ? [] : [after]), path].map(
    (file) => `Z:${file.replaceAll('/', '\\')}`,
  );
  for (let tries = 1; ; tries++) {
    const finished = await execute([WINE, ...host, ...files], { env: wineEnvironment });
    // Under load, Wine now and then gives up before the program starts. Ours all print before they fail.
    const didNotStart = finished.status === 1 && finished.stdout + finished.stderr === '';
    if (!didNotStart || tries === MAX_WINE_TRIES) return finished;
  }
}

function runInUnicorn(path: string, { moved, slice = 0, ignoreSignature }: RunOptions): Promise<Finished> {
  return execute([
    // Debian's own Python is the one that has python3-unicorn.
    ...['/usr/bin/python3', '-B', join(CORPUS, 'loader/run.py'), path, `--slice=${slice}`],
    ...(moved ? ['--moved'] : []),
    ...(ignoreSignature ? ['--ignore-signature'] : []),
  ]);
}

async function runOnLinux(path: string, program: Runnable, runner: string): Promise<Finished> {
  const target = targetNamed(program.target);
  const libraries = `/usr/${target.triple}`;
  // Without the library path, the guest's loader would follow this machine's ld.so.cache.
  const emulator =
    runner === 'native' ? [] : [runner, '-L', libraries, '-E', `LD_LIBRARY_PATH=${libraries}/lib`];
  const host = program.type === 'shared' ? [await hostFor(target)] : [];
  const withoutCoreDumps = ['sh', '-c', 'ulimit -c 0; exec "$@"', 'sh'];
  return execute([...withoutCoreDumps, ...emulator, ...host, path], { cwd: dirname(path) });
}

/** Runs a program, or a library's `app_main`. The path is absolute. */
export async function run(path: string, program: Runnable, options: RunOptions = {}): Promise<Finished> {
  const runner = runnerName(program);
  let finished;
  if (runner === 'unicorn' || options.moved) finished = await runInUnicorn(path, options);
  else if (runner === 'wine') finished = await runInWine(path, program, options);
  else finished = await runOnLinux(path, program, runner);
  if (finished.status === CANNOT_LOAD || finished.status === 127) {
    throw new Error(`${runner} cannot load the file: ${finished.stderr}`);
  }
  return finished;
}
