import { copyFileSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { tempFolder } from '../../support/files.js';
import { mustRun, runTool } from '../../support/run.js';
import { debian13Libraries, MULTIARCH } from './debian.js';
import { changeBuildId, mustEmbed, statusOf } from './support.js';

const NSS_FILE = /^lib(nss3|nssutil3|smime3|ssl3|softokn3|freebl3|freeblpriv3|nssdbm3)\.(so|chk)$/;
const REFUSED = expect.stringContaining('CKR_DEVICE_ERROR');

function copyOf(libraries: string): string {
  const folder = tempFolder();
  for (const name of readdirSync(libraries).filter((each) => NSS_FILE.test(each))) {
    copyFileSync(join(libraries, name), join(folder, name));
  }
  return folder;
}

/** Returns `enters`, or the errors. */
function enterFipsMode(LD_LIBRARY_PATH: string): string {
  const [database, options] = [`sql:${tempFolder()}`, { env: { LD_LIBRARY_PATH } }];
  mustRun('certutil', ['-N', '-d', database, '--empty-password'], options);
  const { stdout, stderr } = runTool('modutil', ['-fips', 'true', '-dbdir', database, '-force'], options);
  return stdout.includes('FIPS mode enabled.') ? 'enters' : stderr;
}

const header = (folder: string, name: string) =>
  readFileSync(join(folder, `${name}.chk`)).toString('hex', 0, 12);

describe.each([
  ['Debian 12, with DSA', () => join('/usr/lib', MULTIARCH), 'f1c501020000000c00000001'],
  ['Debian 13, with HMAC', debian13Libraries, 'f1c502010000000c80000004'],
])('the NSS of %s', (_, libraries, form) => {
  test.each(['libsoftokn3', 'libfreeblpriv3'])('refuses a changed %s, and takes it after embed', (name) => {
    const folder = copyOf(libraries());
    const library = join(folder, `${name}.so`);
    expect([statusOf(library), enterFipsMode(folder)]).toEqual(['valid', 'enters']);
    changeBuildId(library);
    expect([statusOf(library), enterFipsMode(folder)]).toEqual(['mismatch', REFUSED]);
    mustEmbed(library);
    expect([statusOf(library), enterFipsMode(folder), header(folder, name)]).toEqual([
      'valid',
      'enters',
      form,
    ]);
  });

  test('enters FIPS mode with files that embed made from nothing', () => {
    const folder = copyOf(libraries());
    for (const name of readdirSync(folder)) if (name.endsWith('.chk')) rmSync(join(folder, name));
    const both = ['libsoftokn3.so', 'libfreeblpriv3.so'].map((name) => join(folder, name));
    expect([statusOf(both[0]!), enterFipsMode(folder)]).toEqual(['unpatched', REFUSED]);
    mustEmbed(...both);
    expect([enterFipsMode(folder), header(folder, 'libfreeblpriv3')]).toEqual(['enters', form]);
  });
});

test('cure of form-too-new: an old NSS refuses the HMAC form, and takes the DSA that embed writes in its place', () => {
  const folder = copyOf(join('/usr/lib', MULTIARCH));
  const [library, chk] = [join(folder, 'libsoftokn3.so'), join(folder, 'libsoftokn3.chk')];
  copyFileSync(join(debian13Libraries(), 'libsoftokn3.chk'), chk);
  mustEmbed(library);
  expect([statusOf(library), enterFipsMode(folder)]).toEqual(['valid', REFUSED]);
  rmSync(chk);
  mustEmbed(library);
  expect(enterFipsMode(folder)).toBe('enters');
});
