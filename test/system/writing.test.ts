import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, constants, openSync, readFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { corpusModule } from '../../corpus/manifest.js';
import { corpusBytes, corpusCopy, corpusPath, tempFolder } from '../support/files.js';
import { incorekit, mustRun, programPath, runTool } from '../support/run.js';

/** Faults that the kernel itself raises. test/io injects the rest. */

/** Runs a script on a small file system of its own, which holds `file` and is gone afterwards. */
function onOwnDisk(name: string, script: string) {
  const prelude = `set -e
    incorekit() { "$NODE" "$PROGRAM" "$@" || echo "status $?"; }
    fill() { cat /dev/zero > filler 2> /dev/null || true; }
    mount -t tmpfs -o size=1m none "$DISK"; cd "$DISK"; cp "$ORIGINAL" file`;
  const env = {
    NODE: process.execPath,
    PROGRAM: programPath('incorekit'),
    DISK: tempFolder(),
    ORIGINAL: corpusPath(name),
  };
  return runTool('unshare', ['--mount', 'sh', '-c', `${prelude}\n${script}\ncmp file "$ORIGINAL"; ls -A`], {
    env,
  });
}

test('a full disk loses neither a signed file nor an old output', () => {
  const script = 'echo old > out; fill; incorekit embed file; incorekit embed -o out file; cat out';
  expect(onOwnDisk('macho-arm64-signed', script)).toEqual({
    status: 0,
    stdout: 'status 2\nstatus 2\nold\nfile\nfiller\nout\n',
    stderr:
      'incorekit: file: cannot be written: the disk is full\n' +
      'incorekit: file: the output out: cannot be written: the disk is full\n',
  });
});

test('a patch in place needs no free space', () => {
  const script = 'cp file other; fill; incorekit embed -q other; incorekit verify other';
  expect(onOwnDisk('elf-x64-aware', script).stdout).toBe('other: OK\nfile\nfiller\nother\n');
});

test('a read-only file system is named', () => {
  expect(onOwnDisk('elf-x64-aware', 'mount -o remount,ro "$DISK"; incorekit embed file')).toEqual({
    status: 0,
    stdout: 'status 2\nfile\n',
    stderr: 'incorekit: file: is on a read-only file system\n',
  });
});

/** A descriptor on which the first write waits for ever. */
function fullPipe(): number {
  const fifo = join(tempFolder(), 'fifo');
  mustRun('mkfifo', [fifo]);
  const blocking = openSync(fifo, constants.O_RDWR);
  const filler = openSync(fifo, constants.O_WRONLY | constants.O_NONBLOCK);
  expect(() => {
    for (;;) writeSync(filler, Buffer.alloc(4096));
  }).toThrow(/EAGAIN/);
  closeSync(filler);
  return blocking;
}

test('a running program is refused, and can be patched into a copy that passes its check', async () => {
  const path = corpusCopy('elf-x64-aware');
  const pipe = fullPipe();
  const running = spawn(path, { stdio: ['ignore', pipe, 'ignore'] });
  try {
    await once(running, 'spawn');
    expect(incorekit('embed', path)).toMatchObject({
      status: 2,
      stderr: `incorekit: ${path}: is a running program; stop it, or write a copy\n`,
    });
    expect(readFileSync(path).equals(corpusBytes('elf-x64-aware'))).toBe(true);
    expect(incorekit('embed', '-o', `${path}.new`, path).status).toBe(0);
    expect(mustRun(`${path}.new`, [])).toContain(corpusModule('elf-x64-aware').digest);
  } finally {
    running.kill('SIGKILL');
    closeSync(pipe);
  }
});

test('only the planned bytes are written, and then flushed and read back', () => {
  const path = corpusCopy('pe-x64-checksum.dll');
  const command = [process.execPath, programPath('incorekit'), 'embed', '-q', path];
  const { stderr } = runTool('strace', [
    '-P',
    path,
    '-e',
    'trace=write,pwrite64,ftruncate,fsync,pread64',
    ...command,
  ]);
  const calls = [...stderr.matchAll(/^(\w+)\(.* = (\d+)$/gm)].map(([, call, result]) => `${call} ${result}`);
  expect(calls.slice(calls.findIndex((call) => !call.startsWith('pread64')))).toEqual([
    'pwrite64 40',
    'pwrite64 4',
    'fsync 0',
    'pread64 40',
    'pread64 4',
  ]);
});
