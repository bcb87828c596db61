import { createHmac } from 'node:crypto';
import { readFileSync, renameSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { withExamination } from '../../../src/analysis/memory/index.js';
import { inspect, verify } from '../../../src/index.js';
import { withProcess } from '../../../src/process/live.js';
import type { Snapshot } from '../../../src/process/snapshot.js';
import { corpusCopy, tempFolder } from '../../support/files.js';
import { codesOf } from '../../support/reports.js';
import { incorekit, jsonLines, mustRun, programPath, runTool } from '../../support/run.js';
import { hold, hostProgram } from './held.js';

const SPARE_CODE = 'spare bytes among hashed code';

async function start(name: string) {
  const path = corpusCopy(name);
  const held = await hold(/\.so|-x64\/sealed/.test(name) ? [hostProgram(), path] : [path]);
  const module = () => {
    const { modules } = verify({ pid: held.pid });
    expect(modules).toHaveLength(1);
    return modules[0]!;
  };
  return { path, held, module };
}

function symbolAddress(path: string, name: string): bigint {
  return BigInt(`0x${new RegExp(`^(\\w+) . ${name}$`, 'm').exec(mustRun('nm', [path]))![1]}`);
}

const digestIn = (output: string) => /^digest (\w+)/m.exec(output)![1];

describe.each([
  'elf-x64-aware.embedded',
  'elf-x64-probe.embedded-bare',
  'elf-x64-aware.so.embedded-stripped',
  'elf-x64-hole.embedded-stripped',
  'bssl-x64.so.embedded',
  'bssl-x64-static.embedded-stripped',
  'go-x64.embedded',
  'go-x64-lld-pie.embedded',
  'wolfcrypt-x64/sealed',
])('%s', (name) => {
  test('is valid, with the digest that it goes on to print', async () => {
    const { path, held, module } = await start(name);
    const { status, computed, memory } = module();
    expect([status, memory]).toMatchObject([
      'valid',
      { path, changeCount: 0, file: { provenBy: 'mapping' } },
    ]);
    expect(digestIn(await held.finish())).toBe(computed);
  });

  test('is a mismatch once a hashed byte is written', async () => {
    const { held, module } = await start(name);
    const text = module().memory!.origins[0]!;
    const last = BigInt(text.address) + BigInt(text.length - 1);
    held.poke(last, 'f1');
    expect(module()).toMatchObject({
      status: 'mismatch',
      memory: { file: { status: 'valid' }, changes: [{ address: `0x${last.toString(16)}`, inMemory: 'f1' }] },
    });
  });
});

test('cure of memory-changed: with the breakpoint removed, the self-test passes', async () => {
  const { path, held, module } = await start('elf-x64-aware.embedded');
  held.poke(held.addressOf(SPARE_CODE, path), 'cc');
  expect(codesOf(module())).toEqual(['memory-changed']);
  held.poke(held.addressOf(SPARE_CODE, path), '73');
  expect(module()).toMatchObject({ status: 'valid', findings: [] });
  expect(await held.finish()).toContain('self-check passed');
});

test('a breakpoint is named, and the process computes the digest that was foretold', async () => {
  const { path, held, module } = await start('elf-x64-aware.embedded');
  held.poke(symbolAddress(path, 'FINGERPRINT_premain'), 'cc');
  expect(module().status).toBe('valid');
  held.poke(held.addressOf(SPARE_CODE, path), 'cc');
  const { computed, memory } = module();
  expect(memory!.changes).toMatchObject([{ kind: 'breakpoint', inFile: '73', inMemory: 'cc' }]);
  const output = await held.finish();
  expect([digestIn(output), output]).toEqual([computed, expect.stringContaining('self-check failed')]);
});

test("gdb's breakpoint is found while gdb holds the process", () => {
  const path = corpusCopy('elf-x64-aware.embedded');
  const check = `python import os; os.system("%s %s verify --json --pid %d" % ("${process.execPath}", "${programPath('incorekit')}", gdb.selected_inferior().pid))`;
  const commands = ['set breakpoint always-inserted on', 'break *FIPS_encrypt', 'run > /dev/null', check];
  const output = mustRun('gdb', ['-batch', '-nx', ...commands.flatMap((each) => ['-ex', each]), path]);
  expect(JSON.parse(/^\{.*/m.exec(output)![0])).toMatchObject({
    status: 'mismatch',
    modules: [{ memory: { startUp: 'run', changes: [{ kind: 'breakpoint', symbol: 'FIPS_encrypt' }] } }],
  });
});

test('a hook is followed to the file that it leads into', async () => {
  const { path, held, module } = await start('elf-x64-aware.so.embedded-stripped');
  const site =
    BigInt(module().memory!.address) + symbolAddress(corpusCopy('elf-x64-aware.so'), 'FIPS_encrypt');
  const target = held.addressOf('cannot load the library', hostProgram());
  const operand = Buffer.alloc(8);
  operand.writeBigUInt64LE(target);
  held.poke(site, `ff2500000000${operand.toString('hex')}`);
  expect(module().memory!.changes).toMatchObject([
    {
      kind: 'jump',
      symbol: 'FIPS_encrypt',
      target: { address: `0x${target.toString(16)}`, path: hostProgram() },
    },
  ]);
  expect(incorekit('verify', '--pid', String(held.pid))).toMatchObject({
    status: 1,
    stdout: expect.stringContaining(`pid ${held.pid}: ${path}: mismatch`),
    stderr: expect.stringContaining(`(${hostProgram()}) at FIPS_encrypt`),
  });
});

test('a change that comes with its own digest passes the self-test, but not verify', async () => {
  const { path, held, module } = await start('elf-x64-aware.embedded');
  held.poke(held.addressOf(SPARE_CODE, path), '90');
  held.poke(symbolAddress(path, 'FIPS_signature'), module().computed!);
  const { status, memory, findings } = module();
  expect([status, memory!.changes.map(({ kind }) => kind)]).toEqual(['valid', ['other', 'slot']]);
  expect(findings).toMatchObject([{ code: 'memory-changed', severity: 'error' }]);
  expect(incorekit('verify', '--pid', String(held.pid))).toMatchObject({
    status: 1,
    stdout: expect.stringContaining('FAILED'),
  });
  expect(await held.finish()).toContain('self-check passed');
});

test('what the loader wrote is called a relocation', async () => {
  const { held, module } = await start('elf-x64-relr');
  const { computed, memory } = module();
  expect(new Set(memory!.changes.map(({ kind }) => kind))).toEqual(new Set(['relocation']));
  expect(await held.finish()).toContain(computed);
});

test('start-up code that is still at work has not run', async () => {
  const { module } = await start('elf-x64-aware');
  expect(module()).toMatchObject({ status: 'unpatched', memory: { startUp: 'not-run' } });
});

test.each(['deleted', 'replaced'])('a library that was %s is still the one that was loaded', async (fate) => {
  const { path, held, module } = await start('elf-x64-aware.so.embedded-stripped');
  if (fate === 'deleted') rmSync(path);
  else renameSync(corpusCopy('bssl-x64.so', `${path}.new`), path);
  const { scheme, status, computed, memory } = module();
  expect([scheme, status, memory!.deleted]).toEqual(['openssl-fips', 'valid', true]);
  expect(digestIn(await held.finish())).toBe(computed);
});

test('each of two libraries is a module of its own', async () => {
  const paths = ['bssl-x64.so.embedded', 'elf-x64-aware.so.embedded-stripped'].map((name) =>
    corpusCopy(name),
  );
  const { pid } = await hold([hostProgram(), ...paths]);
  const { status, stdout } = incorekit('verify', '--strict', '--pid', String(pid));
  expect([status, stdout.trim().split('\n').sort()]).toEqual([
    0,
    paths.map((path) => `pid ${pid}: ${path}: OK`).sort(),
  ]);
});

test('inspect shows the change, and dumps the bytes that are in memory', async () => {
  const { path, held } = await start('elf-x64-aware.embedded');
  held.poke(held.addressOf(SPARE_CODE, path), 'cc');
  const dump = join(tempFolder(), 'message');
  const { status, stdout } = incorekit('inspect', '--pid', String(held.pid), '--dump', dump);
  expect([status, stdout]).toEqual([1, expect.stringMatching(/Start-up +has run\n[^]*1 byte, breakpoint/)]);
  expect(() => inspect({ pid: held.pid }, { dump: path })).toThrow('is a file that is being read');
  const digest = createHmac('sha1', 'etaonrishdlcupfm').update(readFileSync(dump)).digest('hex');
  expect(digestIn(await held.finish())).toBe(digest);
});

test('the process is neither traced, signalled nor opened for writing', async () => {
  const { held } = await start('elf-x64-aware.embedded');
  const log = join(tempFolder(), 'log');
  const calls = 'trace=ptrace,kill,tgkill,process_vm_writev,pidfd_send_signal,openat';
  mustRun('strace', [
    '-f',
    '-o',
    log,
    '-e',
    calls,
    process.execPath,
    programPath('incorekit'),
    'verify',
    '--pid',
    String(held.pid),
  ]);
  const lines = readFileSync(log, 'utf8')
    .split('\n')
    .filter((line) => line.includes(String(held.pid)));
  expect(lines.some((line) => line.includes('/mem'))).toBe(true);
  expect(lines.filter((line) => !/openat\(.*O_RDONLY/.test(line))).toEqual([]);
});

test('a process that ends while it is read is an error, and no verdict', async () => {
  const { held } = await start('elf-x64-aware.embedded');
  const examine = (snapshot: Snapshot) => {
    process.kill(held.pid, 'SIGKILL');
    while (!readFileSync(`/proc/${held.pid}/status`, 'utf8').includes('zombie'));
    return withExamination(snapshot, {}, () => 'a verdict');
  };
  expect(() => withProcess(held.pid, undefined, examine)).toThrow('the process ended');
  expect(() => verify({ pid: held.pid })).toThrow('has no memory');
});

test('a process that has ended is an error', async () => {
  const { held } = await start('elf-x64-aware.embedded');
  await held.end();
  const { status, stdout } = incorekit('verify', '--json', '--pid', String(held.pid));
  expect([status, jsonLines(stdout)]).toMatchObject([
    2,
    [{ path: `pid ${held.pid}`, error: { code: 'not-found' } }],
  ]);
});

describe.runIf(runTool('unshare', ['-m', 'true']).status === 0)('with the privilege to set the scene', () => {
  const withoutPrivilege = (pid: number, drop: string) =>
    runTool('setpriv', [
      `--bounding-set=${drop}`,
      process.execPath,
      programPath('incorekit'),
      'verify',
      '--json',
      '--pid',
      String(pid),
    ]);

  test("a process with its own mounts is compared with its own file, not this machine's", async () => {
    const inside = corpusCopy('elf-x64-aware.embedded');
    const outside = corpusCopy('bssl-x64-static', join(tempFolder(), 'elf-x64-aware.embedded'));
    const script = 'mount --bind "$1" "$2" && exec "$3"';
    const { pid } = await hold([
      'unshare',
      '-m',
      'sh',
      '-c',
      script,
      'sh',
      dirname(inside),
      dirname(outside),
      outside,
    ]);
    expect(verify({ pid }).modules).toMatchObject([
      {
        scheme: 'openssl-fips',
        status: 'valid',
        memory: { path: outside, file: { path: `/proc/${pid}/root${outside}` } },
      },
    ]);
  });

  test.each(['elf-x64-aware.so.embedded-stripped', 'bssl-x64.so.embedded'])(
    '%s is read from memory alone if its file is out of reach',
    async (name) => {
      const { path, held } = await start(name);
      rmSync(path);
      const [{ modules }] = jsonLines(withoutPrivilege(held.pid, '-sys_admin,-checkpoint_restore').stdout);
      expect(modules).toMatchObject([{ status: 'valid', memory: { file: null } }]);
      expect(codesOf(modules[0])).toContain('memory-without-file');
      expect(digestIn(await held.finish())).toBe(modules[0].computed);
    },
  );

  test('without the right to trace, the message says what it takes', async () => {
    const { held } = await start('elf-x64-aware.embedded');
    expect(withoutPrivilege(held.pid, '-all')).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('CAP_SYS_PTRACE'),
    });
  });
});
