import {
  appendFileSync,
  copyFileSync,
  cpSync,
  existsSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { corpusBytes, corpusCopy, ROOT, tempFolder } from '../support/files.js';
import { mustRun, runTool, STANDALONE } from '../support/run.js';
import { APP, buildModule, expectPasses, installedEnv, workFolder } from './link-support.js';

/** A copy of the examples, in what looks like a checkout. */
function copyExamples() {
  const root = tempFolder();
  for (const name of ['examples', 'cmake']) cpSync(join(ROOT, name), join(root, name), { recursive: true });
  for (const name of ['corpus', 'dist']) symlinkSync(join(ROOT, name), join(root, name));
  return { cwd: join(root, 'examples'), env: installedEnv() };
}

/** Runs the commands that the examples' README gives under a heading. */
function followReadme(heading: string, options: ReturnType<typeof copyExamples>): string {
  const section = readFileSync(join(ROOT, 'examples/README.md'), 'utf8').split(`## ${heading}\n`)[1]!;
  return mustRun('sh', ['-ec', /```sh\n(.*?)```/s.exec(section)![1]!], options);
}

test('the Make example builds two programs that pass, and none from a changed canister', () => {
  const options = copyExamples();
  expect(followReadme('Make', options)).toMatch(/self-check passed\nself-check passed\n$/);

  const library = join(options.cwd, 'build/native');
  appendFileSync(join(library, 'fipscanister.o'), 'x');
  const { status } = runTool('make', ['-k', '-C', 'make', 'clean', 'all', `FIPSLIBDIR=${library}`], options);
  expect(status).toBe(2);
  expect(['app', 'app-fipsld'].filter((name) => existsSync(join(options.cwd, 'make', name)))).toEqual([]);
});

test('the CMake example cross-builds a program that passes once installed, and the gate guards it', () => {
  const options = copyExamples();
  expect(followReadme('A CMake cross-build', options)).toMatch(/self-check passed\n$/);
  expect(followReadme('A CI gate', options)).toContain('bin/app: OK');

  const gate = (...files: string[]) => runTool('ci/gate.sh', ['build/release', ...files], options).status;
  copyFileSync('/bin/true', join(options.cwd, 'build/release/plain'));
  expect(gate('bin/app', 'plain')).toBe(3);
  corpusCopy('elf-x64-aware', join(options.cwd, 'build/release/forgotten'));
  expect(gate('bin/app')).toBe(1);
});

test('the Xcode phase embeds in each slice, and reports an error in the way of Xcode', () => {
  const [TARGET_BUILD_DIR, FIPSLIBDIR] = [workFolder(), buildModule('gcc', 'aware')];
  const product = corpusCopy('macho-fat', join(TARGET_BUILD_DIR, 'My App'));
  const env = { ...installedEnv(), TARGET_BUILD_DIR, EXECUTABLE_PATH: 'My App', FIPSLIBDIR };
  const phase = () => runTool(join(ROOT, 'examples/xcode/embed-digest.sh'), [], { env });
  expect(phase().status).toBe(0);
  expect(mustRun('incorekit', ['verify', product], { env })).toContain('OK');
  expect(readFileSync(product).equals(corpusBytes('macho-fat'))).toBe(false);
  appendFileSync(join(FIPSLIBDIR, 'fips_premain.c'), '\n');
  expect(phase()).toMatchObject({ status: 1, stderr: expect.stringMatching(/^error: /m) });
});

describe('incorekit_embed', () => {
  /** A project that has its own copy of the CMake module and of the standalone file. */
  function configure(body: string, generator = 'Unix Makefiles') {
    const cwd = workFolder();
    copyFileSync(join(ROOT, 'cmake/incorekit.cmake'), join(cwd, 'incorekit.cmake'));
    copyFileSync(STANDALONE, join(cwd, 'incorekit-standalone.cjs'));
    writeFileSync(join(cwd, 'plain.c'), 'int main(void) { return 0; }\n');
    const head = 'cmake_minimum_required(VERSION 3.13)\nproject(p C)\ninclude(./incorekit.cmake)';
    writeFileSync(join(cwd, 'CMakeLists.txt'), `${head}\n${body}\n`);
    const outcome = runTool('cmake', ['-B', 'out', '-G', generator], { cwd });
    return { cwd, outcome, build: () => runTool('cmake', ['--build', 'out'], { cwd }) };
  }

  test('embeds in a versioned shared library, under Ninja', async () => {
    const library = buildModule('gcc', 'probe');
    const { cwd, build } = configure(
      `add_library(crypto SHARED "${library}/fipscanister.o" "${library}/fips_premain.c" "${APP}")
       set_target_properties(crypto PROPERTIES VERSION 1.0.0)
       incorekit_embed(crypto OPTIONS --scheme openssl-fips)`,
      'Ninja',
    );
    expect(build().status).toBe(0);
    await expectPasses(join(cwd, 'out/libcrypto.so'), 'elf-x64', 'shared');
  });

  test.each(['Unix Makefiles', 'Ninja'])('fails every %s build of a target with no module', (generator) => {
    const { build } = configure('add_executable(app plain.c)\nincorekit_embed(app)', generator);
    for (const { status, stdout, stderr } of [build(), build()]) {
      expect(status).not.toBe(0);
      expect(stdout + stderr).toContain('no FIPS module');
    }
  });

  test.each([
    ['add_library(a STATIC plain.c)\nincorekit_embed(a)', 'a is a STATIC_LIBRARY'],
    ['incorekit_embed(a)', 'no target named a'],
  ])('refuses %j', (body, message) => {
    expect(configure(body).outcome).toMatchObject({ status: 1, stderr: expect.stringContaining(message) });
  });
});
