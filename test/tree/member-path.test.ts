import { createHmac } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { beforeAll, expect, test } from 'vitest';
import { diff, digest, embed, hmac, inspect, verify } from '../../src/index.js';
import { makeTar } from '../support/archives.js';
import { corpusBytes } from '../support/files.js';
import { ociLayout } from '../support/images.js';
import { CHANGED, folderOf, reportsOf, tarEntry, tarLink, tarOf, TEXT, VALID, zipOf } from './samples.js';

let root: string;
const at = (path: string) => join(root, path);

beforeAll(async () => {
  const layers = [tarOf(tarEntry('m', CHANGED)), tarOf(tarEntry('m', VALID))];
  const layout = ociLayout({ layers }, { layers: layers.slice(0, 1), architecture: 'arm64' });
  const tar = tarOf(
    tarEntry('./lib/m', VALID),
    tarLink('link', '/lib/m'),
    tarEntry('notes', TEXT),
    tarLink('to-notes', 'notes'),
    tarEntry('odd!\xff', CHANGED),
    tarEntry('inner.zip', zipOf([{ name: 'm', data: CHANGED, method: 8 }])),
  );
  root = folderOf({
    'a.tgz': gzipSync(tar),
    'a.tgz!real': CHANGED,
    'm.gz': gzipSync(VALID),
    'image.tar': await makeTar(layout),
    ...Object.fromEntries(Object.entries(layout).map(([name, bytes]) => [`oci/${name}`, bytes])),
  });
});

test('every path that a scan prints can be verified, with the same result', async () => {
  const reports = await reportsOf(root, { allLayers: true });
  expect(reports).toHaveLength(11);
  for (const { path, modules } of reports) expect(verify(path!)).toMatchObject({ path, modules });
});

test('the other functions that only read take a member, under any spelling and through links', () => {
  expect(digest(at('a.tgz!lib/m'))).toEqual(digest(VALID));
  expect(inspect(at('a.tgz!/link')).status).toBe('valid');
  expect(diff(at('a.tgz!link'), at('a.tgz!inner.zip!m')).modules).toEqual(diff(VALID, CHANGED).modules);
  expect(hmac(at('a.tgz!to-notes'))).toBe(createHmac('sha1', 'etaonrishdlcupfm').update(TEXT).digest('hex'));
});

test('a scan takes a member too', async () => {
  expect(await reportsOf(at('a.tgz!inner.zip'))).toMatchObject([
    { path: at('a.tgz!inner.zip!m'), status: 'mismatch' },
  ]);
  expect(await reportsOf(at('a.tgz!none'))).toMatchObject([{ error: { code: 'not-found' } }]);
});

test('a symbols file may be a member', () => {
  const folder = folderOf({ debug: tarOf(tarEntry('d', corpusBytes('elf-x64-probe.debug'))) });
  const { modules } = verify(corpusBytes('elf-x64-probe.stripped'), { symbols: join(folder, 'debug!d') });
  expect(modules[0]!.slot!.foundBy).toBe('symbol');
});

test.each([
  ['a.tgz', 'unknown-format', /use `incorekit scan` on it/],
  ['a.tgz!none', 'not-found', /^no such member in .*a\.tgz$/],
  ['a.tgz!lib', 'not-a-file', /is a folder/],
  ['a.tgz!notes!m', 'not-found', /notes: is not an archive/],
  ['none!m', 'not-found', /^no such file$/],
  ['image.tar!m', 'not-found', /put one of its images before the path: linux\/amd64!, linux\/arm64!/],
])('verify explains why it cannot take %s', (path, code, message) => {
  expect(() => verify(at(path))).toThrow(
    expect.objectContaining({ code, message: expect.stringMatching(message) }),
  );
});

test('embed refuses a member', () => {
  const before = readFileSync(at('a.tgz'));
  expect(() => embed(at('a.tgz!inner.zip!m'))).toThrow(
    /cannot be written; seal the file before it is packed/,
  );
  expect(readFileSync(at('a.tgz'))).toEqual(before);
});
