import {
  chmodSync,
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { corpusPath, ROOT, tempFile, tempFolder } from '../support/files.js';
import { programPath, runTool } from '../support/run.js';

const FILE = corpusPath('elf-x64-aware.embedded');
const OK = { status: 0, stdout: `${FILE}: OK\n`, stderr: '' };

function verifyWith(home: string, env = {}, program = programPath('incorekit')) {
  return runTool(process.execPath, [program, 'verify', FILE], {
    env: {
      XDG_CACHE_HOME: home,
      NODE_DISABLE_COMPILE_CACHE: undefined,
      NODE_COMPILE_CACHE: undefined,
      ...env,
    },
  });
}

function cacheFiles(home: string): string[] {
  const entries = readdirSync(home, { recursive: true, encoding: 'utf8' });
  return entries.map((name) => join(home, name)).filter((path) => statSync(path).isFile());
}

test('is made once, and made anew when it is cut short or damaged', () => {
  const home = tempFolder();
  expect(verifyWith(home)).toEqual(OK);
  const [path] = cacheFiles(home).sort((a, b) => statSync(b).size - statSync(a).size) as [string];
  const { ino } = statSync(path);
  expect(verifyWith(home)).toEqual(OK);
  expect(statSync(path).ino).toBe(ino);

  const sound = readFileSync(path);
  for (const damaged of [
    sound.subarray(0, 3),
    sound.subarray(0, sound.length >> 1),
    Buffer.from(sound).fill(7, 5000, 9000),
  ]) {
    writeFileSync(path, damaged);
    expect(verifyWith(home)).toEqual(OK);
    expect(readFileSync(path).equals(damaged)).toBe(false);
  }
});

test('never wins over a changed source of the same length', () => {
  const [home, dist] = [tempFolder(), tempFolder()];
  for (const name of ['bin', 'lib', 'programs.js', 'package.json'])
    cpSync(join(ROOT, 'dist', name), join(dist, name), { recursive: true });
  const run = () =>
    verifyWith(home, { NODE_PATH: join(ROOT, 'node_modules') }, join(dist, 'bin/incorekit.js'));
  expect(run()).toEqual(OK);
  const source = join(dist, 'lib/commands-verify.js');
  writeFileSync(source, readFileSync(source, 'utf8').replaceAll('}: OK`', '}: ok`'));
  expect(run().stdout).toBe(`${FILE}: ok\n`);
});

test('is not kept where others can write, where nothing can be written, or when it is turned off', () => {
  const shared = tempFolder();
  mkdirSync(join(shared, 'incorekit'));
  chmodSync(join(shared, 'incorekit'), 0o777);
  expect(verifyWith(shared)).toEqual(OK);
  expect(cacheFiles(shared)).toEqual([]);

  expect(verifyWith(tempFile('not a folder'))).toEqual(OK);

  const unused = tempFolder();
  expect(verifyWith(unused, { NODE_DISABLE_COMPILE_CACHE: '1' })).toEqual(OK);
  expect(existsSync(join(unused, 'incorekit'))).toBe(false);
});
