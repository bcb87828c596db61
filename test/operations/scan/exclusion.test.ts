import { expect, test } from 'vitest';
import { Exclusion } from '../../../src/operations/scan/exclusion.js';
import { CHANGED, rowsOf, tarEntry, tarOf, VALID } from '../../tree/samples.js';

test.each([
  ['*.so', 'test/out/lib/a.so', true],
  ['*.so', 'test/out/lib/a.so.1', false],
  ['lib', 'test/out/usr/lib/a.so', true],
  ['lib/', 'test/out/a.tar!./lib/.hidden', true],
  ['usr/*/a.so', 'test/out/x/usr/lib/a.so', true],
  ['/usr', 'test/out/usr/a', true],
  ['/usr', 'test/out/a.deb!data.tar!./usr/a', true],
  ['/usr', 'test/out/opt/usr/a', false],
  ['*.jar!lib/**', 'test/out/a.jar!lib/x/a', true],
  ['*.jar!lib/**', 'test/out/a.zip!lib/x/a', false],
  ['test/out/a.tar!./m', 'test/out/a.tar!./m', true],
  ['[!a].so', 'test/out/b.so', true],
  ['[!a].so', 'test/out/a.so', false],
  ['Files (x86)', 'test/out/Files (x86)/a', true],
  // What lies above the folder that was named does not count.
  ['test', 'test/out/a', false],
  ['**/test/**', 'test/out/a', false],
])('in a scan of test/out, %s matches %s: %s', (glob, path, expected) => {
  expect(new Exclusion([glob]).has(path, 'test/out'.length)).toBe(expected);
});

test('it leaves out files, folders and members', async () => {
  const tar = tarOf(tarEntry('old/m', CHANGED), tarEntry('m', VALID));
  const rows = await rowsOf({ 'a.bak': CHANGED, 'old/m': CHANGED, tar }, { exclude: ['old', '*.bak'] });
  expect(rows).toEqual(['tar!m: valid']);
});

test('a glob that is empty is refused', async () => {
  await expect(rowsOf({}, { exclude: [''] })).rejects.toMatchObject({ code: 'usage' });
});
