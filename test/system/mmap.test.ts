import { closeSync, openSync, readFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { corpusEntries } from '../../corpus/manifest.js';
import { corpusBytes, corpusCopy, corpusPath, ROOT, tempFile } from '../support/files.js';
import { projectWith } from '../support/npm.js';
import { jsonLines, programPath, runProgram, runTool } from '../support/run.js';

const ADDON = '@riaskov/mmap-io';
let env: Record<string, string>;

beforeAll(() => {
  const version = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8')).peerDependencies[ADDON];
  const project = projectWith([`${ADDON}@${version}`], { npm_config_build_from_source: 'true' });
  env = { NODE_PATH: join(project, 'node_modules') };
});

const run = (io: string, command: string, ...args: string[]) =>
  runProgram('incorekit', [command, '--io', io, ...args], { env });

test('both sources give the same report of every corpus file', () => {
  const paths = corpusEntries().map(({ name }) => corpusPath(name));
  const mapped = run('mmap', 'verify', '--json', ...paths, tempFile(''));
  const read = run('read', 'verify', '--json', ...paths);
  expect(jsonLines(read.stdout).filter(({ status }) => status === 'valid').length).toBeGreaterThan(20);
  expect(jsonLines(mapped.stdout)).toMatchObject([
    ...jsonLines(read.stdout),
    { error: { code: 'empty-file' } },
  ]);
});

test('both sources embed the same bytes in every corpus file', () => {
  const names = corpusEntries({ state: 'unpatched' }).map(({ name }) => name);
  const [mapped, read] = ['mmap', 'read'].map((io) => {
    const paths = names.map((name) => corpusCopy(name));
    run(io, 'embed', ...paths);
    return paths.map((path) => readFileSync(path));
  });
  expect(names.filter((name, index) => !read![index]!.equals(corpusBytes(name))).length).toBeGreaterThan(20);
  expect(names.filter((_, index) => !mapped![index]!.equals(read![index]!))).toEqual([]);
});

test.each([
  ['mmap', /^mmap\(/m, /^pread64\(/m],
  ['auto', /^pread64\(/m, /^mmap\(/m],
])('--io %s makes its own system calls', (io, made, notMade) => {
  const path = corpusPath('elf-x64-aware.embedded');
  const command = [process.execPath, programPath('incorekit'), 'verify', '--io', io, path];
  const { stderr } = runTool('strace', ['-P', path, ...command], { env });
  expect(stderr).toMatch(made);
  expect(stderr).not.toMatch(notMade);
});

test('a slice beyond what the addon can map is read', () => {
  const bytes = corpusBytes('macho-fat64.embedded');
  const offsetField = 8 + 32 + 8;
  const offset = Number(bytes.readBigUInt64BE(offsetField));
  bytes.writeBigUInt64BE(BigInt(offset + 2 ** 32), offsetField);
  const path = tempFile(bytes);
  const descriptor = openSync(path, 'r+');
  writeSync(descriptor, bytes, offset, bytes.length - offset, offset + 2 ** 32);
  closeSync(descriptor);
  expect(run('mmap', 'verify', path).stdout).toBe(`${path}: OK\n`);
});

test('truncating a mapped file ends the process with SIGBUS, as the docs say', () => {
  const path = corpusCopy('macho-fat.embedded');
  const script = `
    const fs = require('fs'), { fstatSync } = fs, [library, path] = process.argv.slice(1);
    fs.fstatSync = (...args) => [fstatSync(...args), fs.truncateSync(path, 0)][0];
    process.on('exit', () => console.log('ended normally'));
    require(library).verify(path, { io: 'mmap' });`;
  const command = [process.execPath, '-e', script, join(ROOT, 'dist/index.js'), path];
  const { stdout } = runTool('bash', ['-c', 'ulimit -c 0; "$@"; kill -l $?', 'bash', ...command], { env });
  expect(stdout).toBe('BUS\n');
});
