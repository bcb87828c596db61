import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { corpusBytes } from '../../support/files.js';
import {
  COMPRESSED,
  folderOf,
  reportsOf,
  rowsOf,
  tarEntry,
  tarOf,
  TEXT,
  VALID,
  zipOf,
} from '../../tree/samples.js';

function withMagic(magic: string, at = 0): Buffer {
  const bytes = Buffer.alloc(at + 2048);
  bytes.write(magic, at, 'latin1');
  return bytes;
}

const COMPOUND_FILE = withMagic('\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1');

test.each([
  ['squashfs', 'file-system', withMagic('hsqs')],
  ['ext4', 'file-system', withMagic('\x53\xef', 1080)],
  ['ISO', 'file-system', withMagic('\x01CD001', 32768)],
  ['dmg', 'file-system', TEXT],
  ['MSI', 'archive', COMPOUND_FILE],
  ['Cabinet', 'archive', withMagic('MSCF')],
  ['7z', 'archive', withMagic("7z\xbc\xaf'\x1c")],
  ['RAR', 'archive', withMagic('Rar!\x1a\x07')],
  ['LZMA', 'archive', withMagic('\x5d\0\0\x80\0\xff\xff\xff\xff\xff\xff\xff\xff')],
  ['script', 'archive', Buffer.concat([Buffer.from('#!/bin/sh\nexit\n'), gzipSync(VALID)])],
  [
    'installer',
    'archive',
    Buffer.concat([corpusBytes('clash/neighbour.dll'), withMagic('\xef\xbe\xad\xdeNullsoftInst', 4)]),
  ],
  ['window', 'archive', COMPRESSED['zstd --long=30']!],
  ['LUKS', 'encrypted', withMagic('LUKS\xba\xbe')],
  ['XCOFF', 'binary', withMagic('\x01\xf7\0\x04')],
  ['dyld', 'binary', withMagic('dyld_v1  arm64e')],
])('%s is named, on disk and as a member', async (word, kind, bytes) => {
  const name = `file.${word}`;
  const root = folderOf({
    [name]: bytes,
    tar: gzipSync(tarOf(tarEntry(name, bytes))),
    zip: zipOf([{ name, data: bytes, method: 8 }]),
  });
  const unexamined = { kind, reason: expect.stringMatching(`${word}.*; `) };
  expect((await reportsOf(root)).map((report) => [report.path, report.status, report.unexamined])).toEqual(
    [name, `tar!${name}`, `zip!${name}`].map((path) => [join(root, path), 'undetermined', unexamined]),
  );
  expect(await reportsOf(join(root, name))).toMatchObject([{ unexamined: { kind, named: true } }]);
});

test('what a named file decompresses to counts as named, but a member of it does not', async () => {
  const image = withMagic('hsqs');
  const root = folderOf({ 'fs.img.gz': gzipSync(image), 'a.tar': tarOf(tarEntry('fs.img', image)) });
  const named = async (name: string) => (await reportsOf(join(root, name)))[0]!.unexamined!.named;
  expect([await named('fs.img.gz'), await named('a.tar'), await named('a.tar!fs.img')]).toEqual([
    true,
    undefined,
    true,
  ]);
});

test('ordinary files are not', async () => {
  const files = {
    zeros: Buffer.alloc(70_000),
    'a.doc': COMPOUND_FILE,
    'page.gz': gzipSync(TEXT),
    'page.xz': COMPRESSED.xz!,
  };
  expect(
    await rowsOf({ ...files, script: Buffer.from('#!/bin/sh\n'), numbers: Buffer.alloc(200, '070701') }),
  ).toEqual([]);
});

test('a zip member that cannot be unpacked is an error as well, and the others are judged', async () => {
  const zip = zipOf([
    { name: 'a', data: TEXT, flags: 1 },
    { name: 'b', data: TEXT, method: 14 },
    { name: 'c', data: VALID },
  ]);
  expect(await reportsOf(folderOf({ zip }))).toMatchObject([
    { error: { code: 'encrypted' }, unexamined: { kind: 'encrypted' } },
    { error: { code: 'unsupported' }, unexamined: { kind: 'archive' } },
    { status: 'valid' },
  ]);
});

test('with a depth of 0 every archive is named', async () => {
  expect(await rowsOf({ a: tarOf(tarEntry('m', VALID)) }, { maxDepth: 0 })).toEqual([
    'a: is an archive; raise --max-depth to scan it',
  ]);
});
