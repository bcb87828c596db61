import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { verify } from '../../../src/index.js';
import { corpusCopy, corpusPath, ROOT, tempFolder } from '../../support/files.js';
import { codesOf } from '../../support/reports.js';
import { mustRun } from '../../support/run.js';
import { hold } from './held.js';

/** What is particular to a scheme or a CPU. */

const LOADER = `#include <dlfcn.h>
#include <unistd.h>
int main(int count, char **arguments) { return !dlopen(arguments[1], RTLD_NOW) || write(1, "\\n", 1) != 1; }`;

/** Loads a library, lets its constructors run unseen, and waits. */
function holdLibrary(path: string) {
  const folder = tempFolder();
  writeFileSync(join(folder, 'loader.c'), LOADER);
  mustRun('gcc', ['loader.c', '-o', 'loader'], { cwd: folder });
  return hold([join(folder, 'loader'), path]);
}

const entryOf = (path: string, name: string) =>
  BigInt(`0x${new RegExp(`^(\\w+) T ${name}\\b`, 'm').exec(mustRun('nm', ['-D', path]))![1]}`);

test.each(['symcrypt-x64/sealed', 'symcrypt-lazy/libsymcrypt.so.103'])(
  "%s is hashed with the loader's work undone",
  async (name) => {
    const path = corpusCopy(name);
    const held = await holdLibrary(path);
    const [{ computed }] = verify(path).modules as [{ computed: string }];
    const [module] = verify({ pid: held.pid }).modules;
    expect(module).toMatchObject({ status: 'valid', computed, memory: { hashes: 'memory', changeCount: 0 } });
    held.poke(BigInt(module!.memory!.address) + entryOf(path, 'SymCryptModuleInit'), 'cc');
    const broken = [
      { status: 'mismatch', memory: { changes: [{ kind: 'breakpoint', symbol: 'SymCryptModuleInit' }] } },
    ];
    expect(verify({ pid: held.pid }).modules).toMatchObject(broken);
    expect(verify(await held.dump('gdb')).modules).toMatchObject(broken);
  },
);

test('a check that hashes its file keeps the status of the file, and a change in memory is an error', async () => {
  const folder = tempFolder();
  cpSync(corpusPath('side-file-libgcrypt/sealed'), folder, { recursive: true });
  const held = await holdLibrary(join(folder, 'libgcrypt.so.20'));
  const ours = () => verify({ pid: held.pid }, { scheme: 'libgcrypt' }).modules[0]!;
  expect([ours().status, ours().memory!.hashes, codesOf(ours())]).toEqual([
    'valid',
    'file',
    ['check-reads-file'],
  ]);
  held.poke(held.addressOf('libgcrypt.so.20', join(folder, 'libgcrypt.so.20')), '4c');
  expect(ours()).toMatchObject({
    status: 'valid',
    findings: [{ code: 'memory-changed', severity: 'error' }, {}],
  });
});

test("a real Go program is valid although the module's variables have been set", async () => {
  const esbuild = join(ROOT, 'node_modules/@esbuild/linux-x64/bin/esbuild');
  const held = await hold([esbuild, '--version'], { GODEBUG: 'fips140=on' });
  const [module] = verify({ pid: held.pid }).modules;
  expect(module).toMatchObject({ scheme: 'go', status: 'valid', memory: { changeCount: 0 } });
  expect(module!.memory!.origins.map(({ from }) => from)).toContain('file-initial');
});

test.each([
  ['elf-arm64-aware', 'qemu-aarch64', '000020d4'],
  ['elf-ppc-aware', 'qemu-ppc', '7fe00008'],
  ['elf-s390x-aware', 'qemu-s390x', '0001'],
])('%s is found inside %s, with its own kind of breakpoint', async (name, emulator, trap) => {
  const held = await hold([emulator, corpusCopy(`${name}.embedded-stripped`)]);
  const module = () => verify({ pid: held.pid }, { scheme: 'openssl-fips' }).modules[0]!;
  expect(module()).toMatchObject({ status: 'valid', memory: { startUp: 'run' } });
  held.poke(module().memory!.origins[0]!.address, trap);
  expect(module()).toMatchObject({ status: 'mismatch', memory: { changes: [{ kind: 'breakpoint' }] } });
});
