import { copyFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { verify } from '../../../src/index.js';
import { tempFolder } from '../../support/files.js';
import { incorekit, mustRun, runTool } from '../../support/run.js';
import { MULTIARCH } from './debian.js';
import { changeBuildId, mustEmbed, statusOf } from './support.js';

/** Debian builds libgcrypt without its check, so this names one that has it and can run here. */
const WITH_CHECK = process.env.INCOREKIT_TEST_LIBGCRYPT;

const PROGRAM = `
  #include <gcrypt.h>
  int main(void) {
    gcry_check_version(NULL);
    gcry_control(GCRYCTL_INITIALIZATION_FINISHED, 0);
    return !(gcry_fips_mode_active() && gcry_control(GCRYCTL_OPERATIONAL_P));
  }`;

function install(original: string) {
  const cwd = tempFolder();
  const library = join(cwd, 'libgcrypt.so.20');
  copyFileSync(original, library);
  writeFileSync(join(cwd, 'main.c'), PROGRAM);
  mustRun('gcc', ['main.c', library, '-o', 'main'], { cwd });
  const env = { LD_LIBRARY_PATH: cwd, LIBGCRYPT_FORCE_FIPS_MODE: '1' };
  return { cwd, library, works: () => runTool(join(cwd, 'main'), [], { env }).status === 0 };
}

test("Debian's libgcrypt works in FIPS mode although it was changed, and is no module", () => {
  const { library, works } = install(join('/usr/lib', MULTIARCH, 'libgcrypt.so.20'));
  changeBuildId(library);
  expect([statusOf(library), works()]).toEqual(['no-module', true]);
});

test("hmac --key gcrypt gives what libgcrypt's own tool gives with its standard key", () => {
  const [expected = ''] = mustRun('hmac256', ['--stdkey', '/bin/true']).split(' ');
  expect(incorekit('hmac', '--key', 'gcrypt', '--expect', expected, '/bin/true').status).toBe(0);
});

describe.skipIf(!WITH_CHECK)('a libgcrypt with its check', () => {
  test('survives strip, refuses a change, and takes it after embed', () => {
    const { library, works } = install(WITH_CHECK!);
    mustRun('strip', [library]);
    expect([statusOf(library), works()]).toEqual(['valid', true]);
    changeBuildId(library);
    expect([statusOf(library), works()]).toEqual(['mismatch', false]);
    mustEmbed(library);
    expect([statusOf(library), works()]).toEqual(['valid', true]);
  });

  test('gets its lost note back by the commands that the message gives', () => {
    const { cwd, library, works } = install(WITH_CHECK!);
    mustRun('objcopy', ['--remove-section', '.note.fdo.integrity', library]);
    expect([statusOf(library), works()]).toEqual(['unpatched', false]);
    const [printf, objcopy] = verify(library).modules[0]!.reason!.match(/(?<=`)(printf|objcopy)[^`]*/g)!;
    mustRun('sh', ['-ec', `${printf}; ${objcopy!.replace('FILE', 'libgcrypt.so.20')}`], { cwd });
    mustEmbed(library);
    expect(works()).toBe(true);
  });
});
