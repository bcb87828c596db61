import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { makeTar } from '../../support/archives.js';
import { blobName, digestOf, dockerSave, ociLayout } from '../../support/images.js';
import {
  CHANGED,
  folderOf,
  reportsOf,
  rowsOf,
  tarEntry,
  tarFolder,
  tarHardLink,
  tarLink,
  tarOf,
  TEXT,
  VALID,
} from '../../tree/samples.js';

const [valid, changed] = [tarEntry('lib/m', VALID), tarEntry('lib/m', CHANGED)];
const opaque = tarEntry('lib/.wh..wh..opq');
const inFolder = (files: Record<string, Buffer>) =>
  Object.fromEntries(Object.entries(files).map(([name, bytes]) => [`i/${name}`, bytes]));

test.each<[string, Buffer[][], string[]]>([
  ['a later file replaces an earlier', [[changed], [valid]], ['lib/m: valid']],
  ['so does a file that is no binary', [[valid], [tarEntry('./lib/m', TEXT)]], []],
  ['so does a link', [[changed, tarEntry('n', VALID)], [tarLink('lib/m', '/n')]], ['n: valid']],
  ['a file replaces a folder', [[changed], [tarEntry('lib', TEXT)]], []],
  ['a folder keeps what it had', [[changed], [tarFolder('lib/')]], ['lib/m: mismatch']],
  ['a whiteout deletes a file', [[changed], [tarEntry('lib/.wh.m')]], []],
  [
    'a whiteout deletes a folder',
    [[changed], [tarEntry('.wh.lib')], [tarEntry('lib/n', VALID)]],
    ['lib/n: valid'],
  ],
  ['a whiteout spares its own layer', [[changed, tarEntry('lib/.wh.m')]], ['lib/m: mismatch']],
  [
    'an opaque folder hides only the lower layers',
    [
      [changed, tarEntry('lib/d/m', CHANGED)],
      [tarEntry('lib/d/a', VALID), opaque, tarEntry('lib/z', VALID)],
    ],
    ['lib/d/a: valid', 'lib/z: valid'],
  ],
  [
    'a path leads through a link of a lower layer',
    [[tarLink('lib', '/usr'), tarEntry('usr/m', CHANGED)], [valid]],
    ['usr/m: valid'],
  ],
  [
    'a folder that replaces a link does not touch its target',
    [
      [tarLink('lib', 'usr'), tarEntry('usr/m', CHANGED)],
      [tarFolder('lib/'), opaque],
    ],
    ['usr/m: mismatch'],
  ],
  [
    'a hard link outlives its original',
    [[changed, tarHardLink('n', 'lib/m')], [tarEntry('lib/.wh.m')]],
    ['n: mismatch'],
  ],
  ['a layer may be empty', [[valid], []], ['lib/m: valid']],
])('%s', async (_name, entries, rows) => {
  const layers = entries.map((layer) => tarOf(...layer));
  const expected = rows.map((row) => `i!${row}`);
  expect(await rowsOf(inFolder(ociLayout({ layers: layers.map((layer) => gzipSync(layer)) })))).toEqual(
    expected,
  );
  expect(await rowsOf({ i: gzipSync(await makeTar(dockerSave(...layers))) })).toEqual(expected);
});

test('each row names its layer, and allLayers adds the hidden ones', async () => {
  const layers = [tarOf(changed), tarOf(valid)];
  const root = folderOf({ i: await makeTar(dockerSave(...layers)) });
  const layer = (index: number) => ({ digest: digestOf(layers[index]!), index, platform: 'linux/amd64' });
  const reports = await reportsOf(root, { allLayers: true });
  expect(reports.map(({ path, status, layer }) => [path, status, layer])).toEqual([
    [join(root, 'i!lib/m'), 'valid', layer(1)],
    [join(root, 'i!0/layer.tar!lib/m'), 'mismatch', { ...layer(0), hidden: true }],
  ]);
});

test('several images are told apart by platform or by name, and one with two tags counts once', async () => {
  const [good, bad] = [[tarOf(valid)], [tarOf(changed)]];
  expect(
    await rowsOf({
      a: await makeTar(ociLayout({ layers: good }, { layers: bad, architecture: 'arm64' })),
      b: await makeTar(ociLayout({ layers: good, name: 'new' }, { layers: bad, name: 'old' })),
      c: await makeTar(inFolder(ociLayout({ layers: good, name: '1' }, { layers: good, name: 'latest' }))),
    }),
  ).toEqual([
    'a!linux/amd64!lib/m: valid',
    'a!linux/arm64!lib/m: mismatch',
    'b!new!lib/m: valid',
    'b!old!lib/m: mismatch',
    'c!i!lib/m: valid',
  ]);
});

test('a file beside the image is scanned, and a blob that nothing refers to only with allLayers', async () => {
  const leftover = blobName(digestOf(tarOf(changed)));
  const files = { ...ociLayout({ layers: [tarOf(valid)] }), extra: CHANGED, [leftover]: tarOf(changed) };
  for (const [input, start] of [
    [inFolder(files), 'i/'],
    [{ i: await makeTar(files) }, 'i!'],
  ] as const) {
    expect((await rowsOf(input)).sort()).toEqual(['i!lib/m: valid', `${start}extra: mismatch`].sort());
    expect(await rowsOf(input, { allLayers: true })).toContain(`${start}${leftover}!lib/m: mismatch`);
  }
});

describe('what cannot be mounted is named', () => {
  const digest = digestOf(TEXT);
  const type = 'application/vnd.oci.image.layer.v1.tar';

  test.each([
    ['a missing layer', { digest }, 'is a layer of the image, and is missing'],
    ['a foreign layer', { digest, urls: ['elsewhere'] }, 'is a layer that is kept elsewhere'],
    ['a layer that is no tar', gzipSync(Buffer.alloc(2000, 'x')), 'the tar is damaged'],
    ['a layer that is cut short', gzipSync(tarOf(tarEntry('t', TEXT))).subarray(0, -4), 'it is cut short'],
  ])('%s', async (_name, layer, cause) => {
    const rows = await rowsOf(inFolder(ociLayout({ layers: [tarOf(valid), layer] })));
    expect(rows).toEqual([expect.stringMatching(`^i/blobs/sha256/\\w+: .*${cause}`), 'i!lib/m: valid']);
  });

  test('an encrypted layer', async () => {
    const files = {
      ...ociLayout({ layers: [{ digest, mediaType: `${type}+encrypted` }] }),
      [blobName(digest)]: TEXT,
    };
    expect(await reportsOf(folderOf(files))).toMatchObject([
      { unexamined: { kind: 'encrypted' }, layer: { digest } },
    ]);
  });

  test('a broken index, whose layers are then scanned one by one', async () => {
    expect(
      await rowsOf(inFolder({ ...ociLayout({ layers: [tarOf(changed)] }), 'index.json': TEXT })),
    ).toEqual([
      'i/index.json: should describe an image, but is not JSON',
      `i/${blobName(digestOf(tarOf(changed)))}!lib/m: mismatch`,
    ]);
  });
});
