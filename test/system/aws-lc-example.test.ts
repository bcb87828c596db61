import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { corpusEntry } from '../../corpus/manifest.js';
import { corpusBytes, corpusCopy, ROOT, tempFile, tempFolder } from '../support/files.js';
import { runTool } from '../support/run.js';
import { installedEnv } from './link-support.js';

const INJECT = ['run', '/aws lc/util/fipstools/inject_hash/inject_hash.go'];

function go(args: string[], env: Record<string, string> = {}, cwd?: string) {
  return runTool(join(ROOT, 'examples/aws-lc/go'), args, { env: { ...installedEnv(), ...env }, cwd });
}

test.each([
  ['bssl-x64.so', []],
  ['bssl-macho-arm64.dylib', ['-apple']],
  ['bssl-pe-x64.dll', ['-map', 'MAP', '-windows']],
])("the injector's command gives %s the digest that it printed", (name, flags) => {
  const path = corpusCopy(name, join(tempFolder(), 'lib crypto'));
  const words = flags.map((word) => (word === 'MAP' ? tempFile(corpusEntry(name).linkerMap!) : word));
  expect(go([...INJECT, '-o', path, '-in-object', path, ...words]).status).toBe(0);
  expect(readFileSync(path).equals(corpusBytes(`${name}.embedded`))).toBe(true);
});

test('another output leaves the input as it was, and passes when it is run', () => {
  const [input, output] = [corpusCopy('bssl-x64-static'), join(tempFolder(), 'out')];
  expect(go([...INJECT, '-o', output, '-in-object', input]).status).toBe(0);
  expect(readFileSync(input).equals(corpusBytes('bssl-x64-static'))).toBe(true);
  expect(runTool(output, []).stdout).toContain('self-check passed');
});

test('a file with no module fails the build', () => {
  const path = corpusCopy('go-x64');
  expect(go([...INJECT, '-o', path, '-in-object', path]).status).toBe(3);
});

test.each([
  [[...INJECT, '-sha256'], 'the option -sha256 of inject_hash is not supported'],
  [[...INJECT, '-o'], '-o needs a value'],
  [[...INJECT, '-o', 'out'], 'needs -in-object and -o'],
  [['build', 'delocate'], 'set REAL_GO'],
])('%j is refused', (args, message) => {
  expect(go(args)).toMatchObject({ status: 1, stderr: expect.stringContaining(message) });
});

test("it answers the build's other questions, or hands them to a real Go", () => {
  const source = tempFolder();
  for (const folder of ['crypto/err', 'generated-src']) mkdirSync(join(source, folder), { recursive: true });
  writeFileSync(join(source, 'generated-src/err_data.c'), 'table');
  expect(go(['run', 'err_data_generate.go'], {}, join(source, 'crypto/err')).stdout).toBe('table');
  expect(go(['version']).stdout).toMatch(/^go version go1\.\d+ /);
  expect(go(['build', 'delocate'], { REAL_GO: 'echo' }).stdout).toBe('build delocate\n');
});
