import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, existsSync, openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { describe, expect, test } from 'vitest';
import { corpusBytes, corpusCopy, corpusPath, tempFile, tempFolder } from '../support/files.js';
import { incorekit, jsonLines, mustRun, programPath, runProgram, runTool } from '../support/run.js';

const NAME = 'elf-x64-aware';
const EMBEDDED = `${NAME}.embedded`;

describe('paths', () => {
  test('of any spelling reach their files', () => {
    const cwd = tempFolder();
    const names = [
      'a b',
      '0123',
      '1e3',
      '0x10',
      'true',
      'help',
      'библиотека 库.so',
      '$(x)\'"*',
      '-o',
      '--json',
      '-',
    ];
    for (const name of names) corpusCopy(NAME, join(cwd, name));
    expect(runProgram('incorekit', ['embed', '--', ...names], { cwd }).status).toBe(0);
    const { stdout } = runProgram('incorekit', ['verify', '--no-strict', '--', ...names], { cwd });
    expect(stdout).toBe(names.map((name) => `${name}: OK\n`).join(''));
  });

  test('with control characters are escaped for a terminal, and exact in JSON', () => {
    const cwd = tempFolder();
    const name = 'a\n\x1b[2J\x9b\u202eb';
    corpusCopy(EMBEDDED, join(cwd, name));
    expect(runProgram('incorekit', ['verify', name, `${name}?`], { cwd })).toMatchObject({
      stdout: 'a\\x0a\\x1b[2J\\x9b\\u202eb: OK\n',
      stderr: 'incorekit: a\\x0a\\x1b[2J\\x9b\\u202eb?: no such file\n',
    });
    const { stdout } = runProgram('incorekit', ['verify', '--json', name], { cwd });
    expect(stdout).toMatch(/^[ -~]+\n$/);
    expect(jsonLines(stdout)[0].path).toBe(name);
  });

  test.runIf(process.platform === 'linux')('that are not UTF-8 are explained', () => {
    const script = `name=$(printf 'caf\\351'); cp "$1" "$name"; shift; exec "$@" "$name"`;
    const args = ['-c', script, 'sh', corpusPath(NAME), process.execPath, programPath('incorekit'), 'embed'];
    expect(runTool('sh', args, { cwd: tempFolder() }).stderr).toContain('not valid UTF-8');
  });
});

test.each(['embed', 'verify', 'digest'])('%s names each kind of bad input in one line', (command) => {
  const fifo = join(tempFolder(), 'fifo');
  mustRun('mkfifo', [fifo]);
  const causes = new Map([
    [tempFolder(), 'is a folder, not a regular file'],
    [fifo, 'is a FIFO, not a regular file'],
    ['/dev/null', 'is a device, not a regular file'],
    [tempFile(''), 'is empty'],
    [tempFile('#!/bin/sh\n'), 'is not an ELF, Mach-O or PE file'],
    [join(fifo, 'below'), 'no such file: a part of the path is not a folder'],
    ['n'.repeat(5000), 'the name is too long'],
  ]);
  expect(incorekit(command, ...causes.keys())).toEqual({
    status: 2,
    stdout: '',
    stderr: [...causes].map(([path, cause]) => `incorekit: ${path}: ${cause}\n`).join(''),
  });
});

describe('a closed pipe', () => {
  async function runUnheard(...args: string[]) {
    const child = spawn(process.execPath, [programPath('incorekit'), ...args]);
    child.stdout.destroy();
    const [stderr, [status]] = await Promise.all([text(child.stderr), once(child, 'exit')]);
    return { status, stderr };
  }

  test.each([['--help'], ['verify']])('ends %s quietly', async (command) => {
    expect(await runUnheard(command, corpusPath(EMBEDDED))).toEqual({ status: 141, stderr: '' });
  });

  test('does not keep embed from its other files', async () => {
    const paths = [corpusCopy(NAME), corpusCopy(NAME)];
    expect(await runUnheard('embed', ...paths)).toEqual({ status: 0, stderr: '' });
    expect(readFileSync(paths[1]!).equals(corpusBytes(EMBEDDED))).toBe(true);
  });
});

test.runIf(existsSync('/dev/full'))('output that cannot be stored is an error', () => {
  const full = openSync('/dev/full', 'w');
  const outcome = runProgram('incorekit', ['digest', corpusPath(NAME)], { stdio: ['ignore', full, 'pipe'] });
  closeSync(full);
  expect(outcome).toMatchObject({
    status: 2,
    stderr: 'incorekit: cannot write to standard output (ENOSPC)\n',
  });
});
