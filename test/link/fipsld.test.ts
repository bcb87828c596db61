import { lstatSync, mkdirSync, readdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { beforeEach, describe, expect, test } from 'vitest';
import { corpusModule } from '../../corpus/manifest.js';
import { corpusBytes, corpusPath, tempFile } from '../support/files.js';
import { programPath } from '../support/run.js';
import { withoutModule } from '../support/samples.js';
import { makeArchive } from './archives.js';
import { mock, Project, type Step } from './project.js';

const SAMPLE = 'elf-x64-aware';
const DIGEST = corpusModule(SAMPLE).digest;
const PREMAIN = ['-x', 'c', 'lib/fips_premain.c', '-x', 'none'];
const ARGS = ['-o', 'app', 'a.o', '-lcrypto'];

const makes = (name = SAMPLE, to = 'app'): Step => ({ copy: corpusPath(name), to });

let project: Project;
beforeEach(() => void (project = new Project()));

function fipsld(
  args = ARGS,
  steps: Record<string, Step[]> = { cc: [makes()] },
  env = {},
  program = 'fipsld',
) {
  const outcome = project.run(program, args, steps, { FIPSLD_CC: mock('cc'), FIPSLIBDIR: 'lib', ...env });
  expect(readdirSync(project.scratch)).toEqual([]);
  return outcome;
}

const commands = () => project.calls.map(({ args }) => args);

function expectFailure(outcome: ReturnType<typeof fipsld>, status: number | null, message: string) {
  expect(outcome).toMatchObject({ status, stderr: expect.stringContaining(message) });
  expect(project.has('app')).toBe(false);
}

describe('a link of the module', () => {
  test('runs once, with the canister first and every argument as it was given', () => {
    const output = '$(touch x); my *app';
    const args = [`-o${output}`, '', '-DX="a b"', '`touch y`', '-lcrypto'];
    const outcome = fipsld(
      args,
      { cc: [makes(SAMPLE, output)] },
      { FIPSLD_CC: undefined, CC: `${mock('cc')} -m32` },
    );
    expect(outcome).toEqual({ status: 0, stdout: '', stderr: '' });
    expect(commands()).toEqual([['-m32', 'lib/fipscanister.o', ...PREMAIN, ...args]]);
    expect(project.slotOf(output, SAMPLE)).toBe(DIGEST);
    expect(readdirSync(project.folder).sort()).toEqual([output, 'calls', 'lib']);
  });

  test('prefers the canister on the command line, and does not add it again', () => {
    project.addModule('other');
    expect(fipsld(['-o', 'app', 'other/fipscanister.o']).status).toBe(0);
    expect(commands()).toEqual([
      ['-x', 'c', 'other/fips_premain.c', '-x', 'none', '-o', 'app', 'other/fipscanister.o'],
    ]);
  });

  test('looks in ../fips and then ../lib from where it was called', () => {
    mkdirSync(project.path('bin'));
    symlinkSync(programPath('fipsld'), project.path('bin/fipsld'));
    const canister = () => {
      expect(fipsld(ARGS, undefined, { FIPSLIBDIR: '' }, 'bin/fipsld').status).toBe(0);
      return readFileSync(commands()[0]![0]!, 'utf8');
    };
    expect(canister()).toBe('lib/fipscanister.o');
    project.addModule('fips');
    expect(canister()).toBe('fips/fipscanister.o');
  });

  test('for C++ compiles fips_premain.c on its own', () => {
    expect(fipsld(['-std=c++17', '-fPIC', ...ARGS], { cc: [{}, makes()] }).status).toBe(0);
    const object = commands()[0]!.at(-1);
    expect(commands()).toEqual([
      ['-fPIC', '-w', '-c', '-x', 'c', 'lib/fips_premain.c', '-o', object],
      ['lib/fipscanister.o', object, '-std=c++17', '-fPIC', ...ARGS],
    ]);
  });

  test('may be described in a response file, which is recoded only if gcc could not read it', () => {
    project.write('link.rsp', '-o "my app"\r\n-lcrypto');
    expect(fipsld(['@link.rsp'], { cc: [makes(SAMPLE, 'my app')] }).status).toBe(0);
    expect(commands()[0]!.at(-1)).toBe('@link.rsp');
    project.write('link.rsp', Buffer.from('\uFEFF-o "my app"\r\n-lcrypto', 'utf16le'));
    expect(fipsld(['@link.rsp'], { cc: [makes(SAMPLE, 'my app')] }).status).toBe(0);
    expect(Object.values(project.calls[0]!.files)).toEqual(['-o\n"my app"\n-lcrypto\n']);
    expect(project.slotOf('my app', SAMPLE)).toBe(DIGEST);
  });

  test('finds an output to which the compiler added .exe', () => {
    const name = 'pe-x86-mingw.exe';
    expect(fipsld(ARGS, { cc: [makes(name, 'app.exe')] }).status).toBe(0);
    expect(project.slotOf('app.exe', name)).toBe(corpusModule(name).digest);
  });

  test('leaves an output that is a device alone', () => {
    symlinkSync('/dev/null', project.path('app'));
    expect(fipsld(ARGS, {}).status).toBe(0);
    expect(lstatSync(project.path('app')).isSymbolicLink()).toBe(true);
  });

  test('of a whole libcrypto.a gets a copy without the canister', () => {
    const archive = makeArchive('sysv', ['fipscanister.o', 'aes.o']);
    project.write('libcrypto.a', archive);
    const args = ['-o', 'app', '-Wl,--exclude-libs,libcrypto.a,--whole-archive', 'libcrypto.a'];
    expect(fipsld(args).status).toBe(0);
    expect(commands()[0]!.slice(-2)).toEqual([args[2], expect.stringMatching(/.\/libcrypto\.a$/)]);
    expect(Object.values(project.calls[0]!.files)).toEqual([
      makeArchive('sysv', ['aes.o']).toString('latin1'),
    ]);
    expect(readFileSync(project.path('libcrypto.a'))).toEqual(archive);
  });

  test('is linked again and stripped afterwards, if -s hides the module', () => {
    const steps = { cc: [{ copy: tempFile(withoutModule()), to: 'app' }, makes(), { print: 'unused\n' }] };
    expect(fipsld(['-s', ...ARGS], steps, { STRIP: mock('strip') }).status).toBe(0);
    expect(commands().map((args) => args.includes('-s'))).toEqual([true, false, false]);
    expect(project.calls[2]).toMatchObject({ role: 'strip', args: ['./app'] });
    expect(project.slotOf('app', SAMPLE)).toBe(DIGEST);
  });
});

test('any other call passes through, with its output and status, and needs no module', () => {
  rmSync(project.path('lib'), { recursive: true });
  for (const args of [['-c', 'a b.c', '-lcrypto'], ['-o', 'app', 'a.o'], ['--help']]) {
    expect(fipsld(args, { cc: [{ print: 'said', status: 7 }] })).toEqual({
      status: 7,
      stdout: 'said',
      stderr: '',
    });
    expect(commands()).toEqual([args]);
  }
});

describe('before the link', () => {
  test.each(['fipscanister.o', 'fips_premain.c'])('%s must match its .sha1', (name) => {
    project.write(`lib/${name}`, 'changed');
    expectFailure(fipsld(), 1, `lib/${name} fingerprint mismatch`);
    rmSync(project.path(`lib/${name}.sha1`));
    expectFailure(fipsld(), 1, `fipsld: lib/${name}.sha1: no such file`);
    expect(commands()).toEqual([]);
  });

  test.each([
    [{ FIPSLD_CC: '' }, 1, '$CC is not defined'],
    [{ FIPSLD_CC: '', CC: `"${process.execPath}" "${programPath('fipsld')}"` }, 1, 'runs fipsld again'],
    [{ FIPSLD_CC: './no-such-cc' }, 127, './no-such-cc: command not found'],
    [{ FIPSLD_CC: 'lib/fips_premain.c' }, 126, 'permission denied'],
    [{ FIPSLIBDIR: 'nowhere' }, 1, 'unable to find nowhere/fipscanister.o'],
  ])('a wrong setting is named: %j', (env, status, message) => {
    expectFailure(fipsld(ARGS, undefined, env), status, message);
  });

  test('the output must be given, and be no input', () => {
    expectFailure(fipsld(['-lcrypto']), 1, 'no -o specified');
    project.write('libcrypto.a', 'precious');
    expectFailure(fipsld(['-o', './libcrypto.a', 'libcrypto.a']), 1, 'both an input and the output');
    expect(project.has('libcrypto.a')).toBe(true);
  });
});

test.each<[string, Step, number | null, string]>([
  ['the compiler fails', { ...makes(), status: 5 }, 5, ''],
  ['the compiler is killed', { ...makes(), raise: 'SIGKILL' }, 137, 'was ended by SIGKILL'],
  ['fipsld is interrupted', { ...makes(), signalParent: 'SIGTERM' }, null, ''],
  ['nothing is written', {}, 1, 'did not write app'],
  ['the output is no binary', { copy: programPath('fipsld'), to: 'app' }, 1, 'fipsld: app: '],
  ['the module can never pass', makes('elf-arm64-null'), 1, '[null-reference-point]'],
  ['the loader would change the module', makes('elf-x64-rela.so'), 1, '[relocation-in-range]'],
])('no output is left if %s', (_, step, status, message) => {
  project.write('app', corpusBytes(SAMPLE));
  project.write('app.exe', 'from another build');
  expectFailure(fipsld(ARGS, { cc: [step] }), status, message);
  expect(project.has('app.exe')).toBe(true);
});

describe('FIPS_SIG', () => {
  const withSig = (step: Step) => fipsld(ARGS, { cc: [makes()], sig: [step] }, { FIPS_SIG: mock('sig') });

  test('embeds in our place', () => {
    expect(withSig(makes(`${SAMPLE}.embedded`))).toEqual({ status: 0, stdout: '', stderr: '' });
    expect(project.calls[1]).toMatchObject({ role: 'sig', args: ['./app'] });
    expect(project.slotOf('app', SAMPLE)).toBe(DIGEST);
  });

  test('may decline with 42', () => {
    expect(withSig({ status: 42 }).status).toBe(0);
    expect(project.slotOf('app', SAMPLE)).toBe(DIGEST);
  });

  test('may know a format that we do not', () => {
    expect(withSig({ copy: tempFile('another format'), to: 'app' })).toMatchObject({ status: 0, stderr: '' });
  });

  test('gets a warning if it embeds nothing', () => {
    expect(withSig({})).toMatchObject({ status: 0, stderr: 'app: warning: FIPS_SIG embedded no digest\n' });
  });

  test('fails the link if it fails, or embeds a wrong digest', () => {
    expectFailure(withSig({ status: 9 }), 9, 'FIPS_SIG: ended with status 9');
    expectFailure(withSig(makes('elf-x64-stale')), 1, 'FIPS_SIG left a wrong digest');
  });
});
