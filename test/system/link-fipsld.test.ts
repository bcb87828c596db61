import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, describe, expect, test } from 'vitest';
import type { FileType } from '../../corpus/manifest.js';
import { mustRun, runTool, STANDALONE } from '../support/run.js';
import {
  APP,
  buildModule,
  expectPasses,
  installedEnv,
  SOURCES,
  workFolder,
  writeScript,
} from './link-support.js';

let cwd: string;
beforeEach(() => void (cwd = workFolder()));

const inFolder = (name: string) => join(cwd, name);
const tool = (line: string, ...more: string[]) => {
  const [program, ...args] = line.split(' ');
  return mustRun(program!, [...args, ...more], { cwd });
};

/** Builds the module and app.o with a C compiler, and returns a fipsld that links with that one or another. */
function prepare(compiler = 'gcc', kind: 'aware' | 'probe' = 'probe') {
  const FIPSLIBDIR = buildModule(compiler, kind);
  tool(`${compiler} -fPIC -c -o app.o`, APP);
  const env = { ...installedEnv(), FIPSLIBDIR, FIPSLD_CC: compiler, CCACHE_DIR: inFolder('cache') };
  const canister = join(FIPSLIBDIR, 'fipscanister.o');
  const fipsld = (args: string[], more = {}) => runTool('fipsld', args, { cwd, env: { ...env, ...more } });
  return { canister, fipsld, env };
}

const SILENT = { status: 0, stdout: '', stderr: '' };

const hasSymbols = (name: string) => tool('llvm-readelf-19 -S', name).includes('.symtab');

interface Case {
  cc: string;
  link?: string;
  flags?: string;
  kind?: 'aware';
  target?: string;
  type?: FileType;
}

test.each<Case>([
  { cc: 'gcc' },
  { cc: 'gcc', flags: '-static' },
  { cc: 'gcc', flags: '-O2 -flto -Wl,--gc-sections' },
  { cc: 'gcc', flags: '-shared -fPIC', type: 'shared' },
  { cc: 'gcc', link: 'g++' },
  {
    cc: 'gcc',
    link: 'g++ -std=gnu++11',
    flags: '-Werror -fno-rtti -fpermissive -Wold-style-cast -Werror=reorder',
  },
  { cc: 'gcc', link: 'g++', flags: '-shared -fPIC', type: 'shared' },
  { cc: 'clang-19', flags: '-Werror -fuse-ld=lld' },
  { cc: 'clang-19', link: 'clang++-19', flags: '-Werror -std=c++17 -fno-rtti -rdynamic -pthread' },
  { cc: 'gcc -m32', link: 'ccache gcc -m32', target: 'elf-x86' },
  { cc: 'arm-linux-gnueabihf-gcc -mthumb', kind: 'aware', target: 'elf-thumb' },
  { cc: 'aarch64-linux-gnu-gcc', kind: 'aware', target: 'elf-arm64' },
  { cc: 's390x-linux-gnu-gcc', target: 'elf-s390x' },
])('a program passes its own check: %j', async ({ cc, link = cc, flags, kind, target, type }) => {
  const { canister, fipsld } = prepare(cc, kind);
  const args = [...(flags?.split(' ') ?? []), '-omy app', canister, 'app.o'];
  expect(fipsld(args, { FIPSLD_CC: undefined, CC: link })).toEqual(SILENT);
  await expectPasses(inFolder('my app'), target, type);
});

test.each<Case>([
  { cc: 'gcc', flags: '-s' },
  { cc: 'gcc', flags: '-Wl,-s', kind: 'aware' },
  { cc: 'gcc', link: 'g++', flags: '-O2 -s -static' },
  { cc: 'gcc', flags: '-s -shared -fPIC', type: 'shared' },
  { cc: 'arm-linux-gnueabihf-gcc', flags: '-s', kind: 'aware', target: 'elf-thumb' },
  { cc: 'powerpc64-linux-gnu-gcc', flags: '-Wl,--strip-all', target: 'elf-ppc64' },
])('a stripped program passes its own check: %j', async ({ cc, link = cc, flags, kind, target, type }) => {
  const { canister, fipsld } = prepare(cc, kind);
  expect(fipsld([...flags!.split(' '), '-o', 'app', canister, 'app.o'], { FIPSLD_CC: link }).status).toBe(0);
  expect(hasSymbols('app')).toBe(false);
  await expectPasses(inFolder('app'), target, type);
});

test("a FIPS_SIG that needs symbols gets them, and the cross compiler's strip follows", async () => {
  const { canister, fipsld } = prepare('arm-linux-gnueabihf-gcc', 'aware');
  const FIPS_SIG = writeScript(
    inFolder('sig'),
    'llvm-nm-19 "$1" | grep -q FIPS_text_startX && exec incore "$1"',
  );
  const outcome = fipsld(['-s', '-o', 'app', canister, 'app.o'], { FIPS_SIG });
  expect(outcome).toMatchObject({ status: 0, stderr: expect.stringContaining('linking it again') });
  expect(hasSymbols('app')).toBe(false);
  await expectPasses(inFolder('app'), 'elf-thumb');
});

test('a C++ wrapper of any name links once, and fips_premain.c stays C', async () => {
  const { canister, fipsld } = prepare();
  const FIPSLD_CC = writeScript(inFolder('compiler'), 'echo called; exec g++ "$@"');
  const outcome = fipsld(['-o', 'app', canister, 'app.o'], { FIPSLD_CC, FIPS_SIG: 'incore' });
  expect(outcome).toEqual({ ...SILENT, stdout: 'called\n' });
  await expectPasses(inFolder('app'));
});

test('MinGW adds .exe to the output', async () => {
  const { canister, fipsld } = prepare('x86_64-w64-mingw32-gcc', 'aware');
  expect(fipsld(['-o', 'app', canister, 'app.o']).status).toBe(0);
  await expectPasses(inFolder('app.exe'), 'pe-x64-mingw', 'exe');
});

test('a signed Mach-O program from clang and lld passes its own check', async () => {
  const cc = 'clang-19 --target=arm64-apple-macos11 -ffreestanding -fno-stack-protector -O2';
  // lld cannot join Mach-O objects, so one file stands for the canister, and the rest follow it.
  for (const name of ['fips_start', 'fips_module', 'fips_cipher', 'fips_end', 'app']) {
    tool(`${cc} -DEDGE_AWARE -c`, join(SOURCES, `openssl/${name}.c`));
  }
  tool('mv fips_start.o fipscanister.o');
  tool('cp', join(SOURCES, 'openssl/fips_premain.c'), '.');
  const options = { cwd, env: { ...installedEnv(), FIPSLD_CC: `${cc} -fuse-ld=lld -nostdlib` } };
  mustRun('incorekit', ['hmac', '--write', 'fipscanister.o', 'fips_premain.c'], options);
  const objects = ['fipscanister.o', 'fips_module.o', 'fips_cipher.o', 'fips_end.o', 'app.o'];
  mustRun('fipsld', ['-o', 'app', ...objects, join(SOURCES, 'runtime/libSystem.tbd')], options);
  await expectPasses(inFolder('app'), 'macho-arm64');
});

describe('a libcrypto.a that holds the canister', () => {
  const [ALL, NO_MORE] = ['-Wl,--whole-archive', '-Wl,--no-whole-archive'];

  test.each([
    ['ar', [ALL, 'libcrypto.a', NO_MORE]],
    ['ar', ['-Wl,--whole-archive,libcrypto.a,--no-whole-archive']],
    ['ar', ['-L', '.', ALL, '-lcrypto', NO_MORE]],
    ['ar', ['@all.rsp']],
    // Here the linker has to find app.o through the rebuilt index.
    ['ar', ['-u', 'app_main', 'libcrypto.a', NO_MORE]],
    [
      'llvm-ar-19 --format=bsd',
      ['-B/usr/lib/llvm-19/bin', '-fuse-ld=lld', '-u', 'app_main', 'libcrypto.a', NO_MORE],
    ],
    ['ar', ['-u', 'app_main', '-L.', '-Wl,-Bstatic', '-lcrypto', '-Wl,-Bdynamic']],
  ])('from %s links into a library by %j, and is not changed', async (ar, args) => {
    const { canister, fipsld } = prepare();
    tool(`${ar} rcs libcrypto.a`, canister, 'app.o');
    writeFileSync(inFolder('all.rsp'), `${ALL} "${inFolder('libcrypto.a')}"\r\n${NO_MORE}`);
    const state = () => [readFileSync(inFolder('libcrypto.a')), statSync(inFolder('libcrypto.a')).ctimeMs];
    const before = state();
    writeFileSync(inFolder('libcrypto.so'), 'left by an earlier build');
    expect(fipsld(['-shared', '-fPIC', '-o', 'libcrypto.so', ...args])).toEqual(SILENT);
    expect(state()).toEqual(before);
    await expectPasses(inFolder('libcrypto.so'), 'elf-x64', 'shared');
  });
});

test('make builds with CC=fipsld from the standalone file', async () => {
  const { canister, env } = prepare();
  tool('ar rcs libcrypto.a', canister);
  tool('cp', STANDALONE, 'fipsld');
  writeFileSync(inFolder('Makefile'), `VPATH = ${SOURCES}/openssl\nLDLIBS = -L. -lcrypto\napp: app.o\n`);
  mustRun('make', ['--always-make', 'CC=./fipsld'], { cwd, env });
  await expectPasses(inFolder('app'));
});

test('a failed link has the status of the compiler, and leaves no output', () => {
  const { canister, fipsld } = prepare();
  const outcome = fipsld(['-o', 'app', canister, '-Wl,--noinhibit-exec', '-lmissing']);
  expect(outcome).toMatchObject({ status: 1, stderr: expect.stringContaining('-lmissing') });
  expect(existsSync(inFolder('app'))).toBe(false);
});

test('a module with no code for its CPU fails the link', () => {
  const { canister, fipsld } = prepare('aarch64-linux-gnu-gcc', 'probe');
  const outcome = fipsld(['-o', 'app', canister, 'app.o']);
  expect(outcome).toMatchObject({ status: 1, stderr: expect.stringContaining('null-reference-point') });
  expect(existsSync(inFolder('app'))).toBe(false);
});
