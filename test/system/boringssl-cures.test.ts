import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { run } from '../../corpus/lib/runners.js';
import { corpusEntry, corpusModule } from '../../corpus/manifest.js';
import { embed } from '../../src/index.js';
import { corpusCopy, corpusPath, ROOT, tempFile, tempFolder } from '../support/files.js';
import { codesOf, onlyModule, withDigest } from '../support/reports.js';
import { incorekit, mustRun } from '../support/run.js';

/** Each test sees a finding, does what its message says, and runs the result. */

async function runAs(name: string, path: string): Promise<string> {
  return (await run(path, corpusEntry(name))).stdout;
}

const PASSED = 'self-check passed';
const FAILED = 'self-check failed';

test('cure of hash-assumed, cure of other-hash-matches: embed with --hash sha512', async () => {
  const name = 'bssl-x64-static-sha512';
  const path = corpusCopy(name);
  expect(codesOf(embed(path).modules[0]!)).toContain('hash-assumed');
  expect(await runAs(name, path)).toContain(FAILED);
  expect(codesOf(onlyModule(path, { hash: 'sha512' }))).toContain('other-hash-matches');
  embed(path, { hash: 'sha512' });
  expect(await runAs(name, path)).toContain(PASSED);
});

test('cure of hash-ignored: leave the option out', async () => {
  const name = 'bssl-x64-static';
  const path = corpusCopy(name);
  expect(codesOf(onlyModule(path, { hash: 'sha512' }))).toContain('hash-ignored');
  expect(codesOf(embed(path).modules[0]!)).toEqual([]);
  expect(await runAs(name, path)).toContain(PASSED);
});

test('cure of length-order-assumed: write the digest that the module prints', async () => {
  const name = 'bssl-s390x-host-order.so';
  const path = tempFile(withDigest(name, '00'.repeat(32)));
  expect(codesOf(embed(path).modules[0]!)).toContain('length-order-assumed');
  const transcript = await runAs(name, path);
  expect(transcript).toContain(FAILED);
  writeFileSync(path, withDigest(name, /^digest (\w+)/m.exec(transcript)![1]));
  expect(await runAs(name, path)).toContain(PASSED);
  expect(onlyModule(path).status).toBe('valid');
});

test('cure of empty-ranges-digest: embed', async () => {
  const name = 'go-x64-lld-pie';
  const path = corpusCopy(name);
  writeFileSync(path, withDigest(name, '5bfb56251f1cb36dde368c0bc98bf6b0ded874dfa5a2d3fab76e326fff6c112a'));
  expect(codesOf(onlyModule(path))).toContain('empty-ranges-digest');
  expect(await runAs(name, path)).toContain(FAILED);
  embed(path);
  expect(await runAs(name, path)).toContain(PASSED);
});

test('cure of damaged-record: build the program again', async () => {
  const pointers = corpusModule('go-x64').slotOffset! + 40;
  expect(codesOf(onlyModule(withDigest('go-x64').fill(0, pointers, pointers + 64)))).toEqual([
    'damaged-record',
  ]);
  const path = join(tempFolder(), 'app');
  const slot = `-DSLOT_BYTES=${Array(32).fill(0).join()}`;
  mustRun('gcc', ['-w', slot, join(ROOT, 'corpus/src/go/app.c'), '-o', path]);
  embed(path);
  expect(mustRun(path, [])).toContain(PASSED);
});

test.each([
  ['ar', 'rcs'],
  ['llvm-ar-19', '--format=bsd rcs'],
])('a static library from %s is embedded in place, and a program linked from it passes', (tool, flags) => {
  const cwd = tempFolder();
  copyFileSync(corpusPath('bssl-x64-static.o'), join(cwd, 'a module with a long name.o'));
  writeFileSync(join(cwd, 'neighbour.c'), 'int neighbour;');
  mustRun('gcc', ['-w', '-c', 'neighbour.c', join(ROOT, 'corpus/src/boringssl/app.c')], { cwd });
  mustRun(tool, [...flags.split(' '), 'lib.a', 'neighbour.o', 'a module with a long name.o'], { cwd });
  const library = join(cwd, 'lib.a');
  const linkAndRun = (): string =>
    mustRun('sh', ['-c', 'gcc -fuse-ld=mold app.o lib.a -o app && ./app || true'], { cwd });
  expect(linkAndRun()).toContain(FAILED);
  const { length } = readFileSync(library);
  expect(incorekit('embed', library)).toMatchObject({ status: 0, stderr: '' });
  expect(readFileSync(library).length).toBe(length);
  expect(linkAndRun()).toContain(PASSED);
});
