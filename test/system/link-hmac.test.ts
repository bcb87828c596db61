import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect, test } from 'vitest';
import { tempFile } from '../support/files.js';
import { incorekit, mustRun, programPath } from '../support/run.js';

const KEY = 'etaonrishdlcupfm';

test.each([
  `openssl sha1 -hmac ${KEY} "$PWD/a b"`,
  `openssl sha1 -hmac ${KEY} < "a b"`,
  `openssl sha1 -c -hmac ${KEY} "a b"`,
  `openssl sha1 -r -hmac ${KEY} "a b"`,
  `openssl mac -digest sha1 -macopt key:${KEY} -in "a b" HMAC`,
])('hmac --check reads what %s prints', (command) => {
  const file = tempFile(randomBytes(3 * 2 ** 20), 'a b');
  writeFileSync(`${file}.sha1`, mustRun('sh', ['-c', command], { cwd: dirname(file) }));
  expect(incorekit('hmac', '--check', file).status).toBe(0);
});

test('what we write is what openssl prints, from a pipe too', () => {
  const file = tempFile(randomBytes(300_000), 'a');
  const shell = (command: string) => mustRun('sh', ['-c', command], { cwd: dirname(file) });
  incorekit('hmac', '--write', file);
  expect(readFileSync(`${file}.sha1`, 'utf8')).toBe(shell(`openssl sha1 -hmac ${KEY} a`));
  const piped = (program: string) => shell(`cat a | ${program} /dev/stdin`);
  expect(piped(`"${programPath('fips_standalone_sha1')}"`)).toBe(piped(`openssl sha1 -hmac ${KEY}`));
});
