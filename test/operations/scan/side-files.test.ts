import { createHmac } from 'node:crypto';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { verify } from '../../../src/index.js';
import { crc32 } from '../../../src/tree/compression/crc32.js';
import { makeTar } from '../../support/archives.js';
import { dockerSave } from '../../support/images.js';
import { withoutModule } from '../../support/samples.js';
import {
  cpioEntry,
  cpioOf,
  folderOf,
  reportsOf,
  rowsOf,
  tarEntry,
  tarLink,
  tarOf,
  TEXT,
  zipOf,
} from '../../tree/samples.js';

const sideFileOf = (file: Buffer) =>
  Buffer.from(`${createHmac('sha256', 'orboDeJITITejsirpADONivirpUkvarP').update(file).digest('hex')}\n`);

const PROGRAM = withoutModule();
const RIGHT = sideFileOf(PROGRAM);
const WRONG = sideFileOf(TEXT);

test.each([
  ['small', PROGRAM],
  ['large', Buffer.concat([PROGRAM, Buffer.alloc(1 << 20)])],
])(
  'a side file counts for a %s program, before or after it, in every kind of archive',
  async (_name, program) => {
    const files = [
      { name: 'bin/app', data: program },
      { name: 'bin/.app.hmac', data: sideFileOf(program) },
    ];
    for (const members of [files, files.toReversed()]) {
      expect(
        await rowsOf({
          cpio: cpioOf(...members.map(({ name, data }) => cpioEntry(name, data))),
          tgz: gzipSync(tarOf(...members.map(({ name, data }) => tarEntry(name, data)))),
          zip: zipOf(members.map((member) => ({ ...member, method: 8, crc: crc32(member.data) }))),
        }),
      ).toEqual(['cpio', 'tgz', 'zip'].map((archive) => `${archive}!bin/app: valid`));
    }
  },
);

test('a side file may be a link to a file of any name, which came before', async () => {
  const tar = tarOf(
    tarEntry('sums/1', RIGHT),
    tarEntry('bin/app', PROGRAM),
    tarLink('bin/.app.hmac', '/sums/1'),
  );
  const root = folderOf({ a: gzipSync(tar) });
  expect((await reportsOf(root)).map(({ status }) => status)).toEqual(['valid']);
  expect(verify(join(root, 'a!bin/app')).status).toBe('valid');
});

test.each([
  ['mends', WRONG, tarEntry('bin/.app.hmac', RIGHT), ['i!bin/app: valid']],
  ['spoils', RIGHT, tarEntry('bin/.app.hmac', WRONG), ['i!bin/app: mismatch']],
  ['deletes', RIGHT, tarEntry('bin/.wh..app.hmac'), []],
])('a later layer that %s the side file decides', async (_name, first, later, rows) => {
  const layers = [tarOf(tarEntry('bin/app', PROGRAM), tarEntry('bin/.app.hmac', first)), tarOf(later)];
  expect(await rowsOf({ i: await makeTar(dockerSave(...layers)) })).toEqual(rows);
});

test('a side file is found however many members lie between', async () => {
  const filler = Array<Buffer>(5000).fill(tarEntry('empty'));
  const tar = tarOf(tarEntry('.\xe9.hmac', RIGHT), ...filler, tarEntry('\xe9', PROGRAM));
  expect(await rowsOf({ a: tar })).toEqual(['a!\\xe9: valid']);
});
