import { copyFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { mustRun, runProgram } from '../support/run.js';
import { APP, expectPasses, installedEnv, SOURCES, workFolder } from './link-support.js';

const PARTS = ['fips_start', 'fips_module', 'fips_cipher', 'fips_end'];
const MACHINES = {
  x64: ['x86_64', 'i386:x86-64'],
  x86: ['i686', 'i386'],
  arm64: ['aarch64', 'arm64'],
} as const;
const DLL = ['/dll', '/noentry'];
const EXE = ['/entry:start', '/subsystem:console'];
/** The start-up file then registers itself in a way that clang-cl drops. */
const AS_OPENSSL = ['/DREGISTER_AS_MSVC'];

test.each([
  ['x64', 'app.exe', EXE, undefined, []],
  ['x64', 'dropped.exe', EXE, undefined, AS_OPENSSL],
  ['x64', 'my lib.dll', DLL, 'msincore', [...AS_OPENSSL, '/D_WINDLL']],
  [
    'x86',
    'libeay32.dll',
    [...DLL, '/base:0xfb00000', '/dynamicbase:no', '/safeseh:no'],
    undefined,
    AS_OPENSSL,
  ],
  ['arm64', 'app.dll', [...DLL, '/release'], undefined, AS_OPENSSL],
] as const)(
  'clang-cl and lld-link make a %s %s that passes its own check',
  async (cpu, target, flags, sig, defines) => {
    const [cwd, library] = [workFolder(), workFolder()];
    const options = { cwd, env: installedEnv() };
    // clang becomes clang-cl by its name.
    const compiler = join(cwd, 'clang-cl');
    symlinkSync(mustRun('which', ['clang-19']).trim(), compiler);
    const [triple, machine] = MACHINES[cpu];
    const compile = [`--target=${triple}-pc-windows-msvc`, '/c', '/O2', '/GS-', '/Gy-', '/Zl', '/w'];
    const sources = [
      ...PARTS.map((part) => join(SOURCES, `openssl/${part}.c`)),
      APP,
      join(SOURCES, 'runtime/windows.c'),
    ];
    mustRun(compiler, [...compile, '/clang:-ffreestanding', '/DEDGE_AWARE', '--', ...sources], options);
    mustRun(
      'llvm-dlltool-19',
      ['-m', machine, '-d', join(SOURCES, 'runtime/msvcrt.def'), '-l', 'msvcrt.lib'],
      options,
    );

    const [canister, premain] = [join(library, 'fipscanister.lib'), join(library, 'fips_premain.c')];
    mustRun('llvm-lib-19', [`/out:${canister}`, ...PARTS.map((part) => `${part}.obj`)], options);
    copyFileSync(join(SOURCES, 'openssl/fips_premain.c'), premain);
    mustRun('incorekit', ['hmac', '--write', canister, premain], options);

    const inputs = `/out:"${target}" app.obj windows.obj fips_premain.obj\r\n"${canister}" msvcrt.lib\r\n`;
    writeFileSync(join(cwd, 'link.rsp'), inputs);
    const env = {
      ...options.env,
      FIPS_CC: compiler,
      FIPS_CC_ARGS: `/Fofips_premain.obj ${[...compile, ...defines].join(' ')}`,
      FIPS_LINK: 'lld-link-19 /nodefaultlib',
      FIPS_TARGET: target,
      FIPSLIB_D: library,
      FIPS_SIG: sig,
    };
    const { status, stdout, stderr } = runProgram('fipslink', [...flags, '@link.rsp'], { cwd, env });
    expect(status, stderr).toBe(0);
    expect(stdout.match(/^lld-link/gm)).toHaveLength(defines.length > 0 ? 2 : 1);
    expect(stderr).not.toContain('start-up-not-run');
    await expectPasses(join(cwd, target), `pe-${cpu}-msvc`, target.endsWith('.dll') ? 'shared' : 'static');
  },
);
