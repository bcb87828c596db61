import { beforeEach, describe, expect, test } from 'vitest';
import { corpusModule } from '../../corpus/manifest.js';
import { corpusPath, tempFile } from '../support/files.js';
import { mock, Project, type Step } from './project.js';

const SAMPLE = 'pe-x64-msvc.dll';
const DIGEST = corpusModule(SAMPLE).digest!;
const LINKS: Step = { copy: corpusPath(SAMPLE), to: 'my.dll' };
const COMPILE = ['/c', '/Fotmp\\', '/IC:\\my dir', 'lib/fips_premain.c'];
const ARGS = ['/dll', '@link.rsp', 'a & b.obj'];

let project: Project;
beforeEach(() => {
  project = new Project();
  project.write('link.rsp', Buffer.from('\uFEFF/OUT:"./my.dll"\r\n', 'utf16le'));
});

function fipslink(steps: Record<string, Step[]> = {}, env = {}) {
  return project.run(
    'fipslink',
    ARGS,
    { link: [LINKS], ...steps },
    {
      FIPS_CC: mock('cc'),
      FIPS_CC_ARGS: '/c /Fotmp\\ /I"C:\\my dir"',
      FIPS_LINK: mock('link'),
      FIPS_TARGET: 'my.dll',
      FIPSLIB_D: '"lib"',
      ...env,
    },
  );
}

function expectFailure(outcome: ReturnType<typeof fipslink>, status: number, message: string) {
  expect(outcome).toMatchObject({ status, stderr: expect.stringContaining(message) });
  expect(project.has('my.dll')).toBe(false);
}

test('compiles once, links once and embeds, with no helper programs', () => {
  const outcome = fipslink({}, { FIPS_SHA1_EXE: mock('sha1'), PREMAIN_DSO_EXE: mock('dso') });
  expect(outcome).toEqual({
    status: 0,
    stdout: expect.stringMatching(/^Integrity check OK\n.+\n.+\n$/),
    stderr: '',
  });
  expect(project.calls).toMatchObject([
    { role: 'cc', args: COMPILE },
    { role: 'link', args: ARGS },
  ]);
  expect(project.slotOf('my.dll', SAMPLE)).toBe(DIGEST);
});

test.each(['FIPS_CC', 'FIPS_CC_ARGS', 'FIPS_LINK', 'FIPS_TARGET', 'FIPSLIB_D'])('needs %s', (name) => {
  expectFailure(fipslink({}, { [name]: undefined }), 1, `Environment variable ${name} not defined`);
});

test.each(['fipscanister.lib', 'fips_premain.c'])('checks %s first', (name) => {
  project.write(`lib/${name}`, 'changed');
  expectFailure(fipslink(), 1, `lib/${name} fingerprint mismatch`);
  expect(project.calls).toEqual([]);
});

test('touches nothing if FIPS_TARGET is not what the link makes', () => {
  project.write('earlier.dll', 'precious');
  expectFailure(fipslink({}, { FIPS_TARGET: 'earlier.dll' }), 1, 'but the link makes ./my.dll');
  expect(project.has('earlier.dll')).toBe(true);
});

test("passes on a tool's status, and leaves no output", () => {
  expectFailure(fipslink({ cc: [{ status: 2 }] }), 2, '');
  expectFailure(fipslink({ link: [{ ...LINKS, status: 96 }] }), 96, '');
  expectFailure(fipslink({ link: [{}] }), 1, 'did not write FIPS_TARGET');
});

describe('FIPS_SIG', () => {
  const FIPS_SIG = mock('sig');

  test.each([
    ['', '-exe'],
    ['premain_dso.exe', '-dso'],
  ])('is asked for the digest, when PREMAIN_DSO_EXE is "%s"', (PREMAIN_DSO_EXE, flag) => {
    const outcome = fipslink({ sig: [{ print: `${DIGEST}\r\n` }] }, { FIPS_SIG, PREMAIN_DSO_EXE });
    expect(outcome.status).toBe(0);
    expect(project.calls.slice(2)).toMatchObject([{ role: 'sig', args: [flag, 'my.dll'] }]);
    expect(project.slotOf('my.dll', SAMPLE)).toBe(DIGEST);
  });

  test('may decline with 42', () => {
    expect(fipslink({ sig: [{ status: 42 }] }, { FIPS_SIG }).status).toBe(0);
    expect(project.slotOf('my.dll', SAMPLE)).toBe(DIGEST);
  });

  test('has its digest compiled in, for a format that only it knows', () => {
    const foreign = { copy: tempFile('another format'), to: 'my.dll' };
    expect(fipslink({ link: [foreign, foreign], sig: [{ print: DIGEST }] }, { FIPS_SIG }).status).toBe(0);
    expect(project.calls.slice(3)).toMatchObject([
      { role: 'cc', args: [`-DHMAC_SHA1_SIG="${DIGEST}"`, ...COMPILE] },
      { role: 'link', args: ARGS },
    ]);
  });

  test('must give the right digest', () => {
    expectFailure(fipslink({ sig: [{ print: '0'.repeat(40) }] }, { FIPS_SIG }), 1, `will compute ${DIGEST}`);
    expectFailure(fipslink({ sig: [{ print: 'oops' }] }, { FIPS_SIG }), 1, 'printed no digest');
  });
});
