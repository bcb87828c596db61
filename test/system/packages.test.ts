import { createHmac, randomBytes } from 'node:crypto';
import { copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { beforeAll, describe, expect, test } from 'vitest';
import { verify, type FileReport } from '../../src/index.js';
import { makeTar } from '../support/archives.js';
import { tempFolder } from '../support/files.js';
import { ociLayout } from '../support/images.js';
import { incorekit, jsonLines, mustRun, programPath, runTool, STANDALONE } from '../support/run.js';
import { withoutModule } from '../support/samples.js';
import { CHANGED, folderOf, reportsOf, tarEntry, tarOf, TEXT, VALID } from '../tree/samples.js';

/** One root file system, packed by the real tools in every way that a scan opens. */

let work: string;
const sh = (script: string) => mustRun('bash', ['-euo', 'pipefail', '-c', script], { cwd: work });

/** `PATH: STATUS` by the path in the root file system. */
function verdicts(reports: readonly FileReport[]): string[] {
  const inRoot = (path: string) => path.replace(/^.*[!/](?=usr\/)/, '');
  return reports.map(({ path, status, error }) => `${inRoot(path!)}: ${error?.message ?? status}`).sort();
}

const EXPECTED = [
  'usr/bin/app: valid',
  'usr/lib/changed: mismatch',
  'usr/lib/hard: valid',
  'usr/lib/holes: valid',
  'usr/lib/module: valid',
];

const SPEC = `Name: app
Version: 1
Release: 1
Summary: A sample
License: MIT
AutoReqProv: no
%define __os_install_post %{nil}
%define _build_id_links none
%description
%install
cp -a %{root}/usr %{buildroot}/
%files
/usr
`;

beforeAll(() => {
  work = folderOf({
    'root/usr/bin/app': withoutModule(),
    'root/usr/lib/module': VALID,
    'root/usr/lib/changed': CHANGED,
    'root/usr/lib/holes': VALID,
    'root/usr/share/notes': TEXT,
    control: Buffer.from(
      'Package: app\nVersion: 1\nArchitecture: all\nMaintainer: Nobody\nDescription: A sample\n',
    ),
    'app.spec': Buffer.from(SPEC),
  });
  sh(`cd root/usr
    ln lib/module lib/hard; ln -s module lib/soft
    for at in $(seq 1 30); do printf x | dd of=lib/holes bs=64K seek=$at conv=notrunc status=none; done
    openssl dgst -sha256 -hmac orboDeJITITejsirpADONivirpUkvarP -r bin/app | cut -c1-64 > share/sum
    ln -s /usr/share/sum bin/.app.hmac`);
});

test('the folder itself', async () =>
  expect(verdicts(await reportsOf(join(work, 'root')))).toEqual(EXPECTED));

const tar = (options: string) => `tar -C root ${options} -cf $OUT usr`;
const cpio = (form: string) => `(cd root; find usr | cpio -o -H ${form} --quiet)`;
const deb = (type: string) =>
  `cp -a root $OUT.d; install -D control $OUT.d/DEBIAN/control; dpkg-deb -Z${type} --root-owner-group -b $OUT.d $OUT`;
const rpm = (payload: string) =>
  `rpmbuild -bb --quiet -D "_topdir $OUT.d" -D "root $PWD/root" -D '_binary_payload ${payload}' app.spec; mv $OUT.d/RPMS/*/*.rpm $OUT`;
const zip = (options: string) => `(cd root; zip -qry ${options} $OUT.zip usr); mv $OUT.zip $OUT`;

test.each([
  ...['gzip', 'xz', 'zstd', 'none'].map(deb),
  ...['w6.gzdio', 'w2.xzdio', 'w3.zstdio', 'w9.bzdio', 'w.ufdio'].map(rpm),
  ...['v7', 'oldgnu', 'ustar', 'posix'].map((format) => tar(`--format=${format}`)),
  ...['0.0', '0.1', '1.0'].map((version) => tar(`-z --format=posix -S --sparse-version=${version}`)),
  tar('--format=gnu -S'),
  tar('-g $OUT.snapshot -V label'),
  ...['gzip', 'bzip2 -1', 'xz -T2 --block-size=100K', 'zstd --long', 'pzstd -q'].map((tool) =>
    tar(`-I '${tool}'`),
  ),
  ...['bin', 'odc', 'newc', 'crc'].map((form) => `${cpio(form)} > $OUT`),
  `(echo control | cpio -o -H newc --quiet; ${cpio('newc')} | xz --check=crc32) > $OUT`,
  ...['-0', '-9', '-fz', '-Z bzip2'].map(zip),
  `(printf '#!/bin/sh\\nexit\\n'; cd root; zip -qry - usr | cat) > $OUT`,
  `${zip('')}; cat /bin/true $OUT > $OUT.exe; zip -qA $OUT.exe; mv $OUT.exe $OUT`,
])('%s', async (script) => {
  const path = join(tempFolder(), 'package');
  sh(`OUT=${path}; ${script}`);
  const reports = await reportsOf(path);
  expect(verdicts(reports)).toEqual(EXPECTED);
  for (const { path, status } of reports) expect(verify(path!).status).toBe(status);
});

test('a static library', async () => {
  sh('cp root/usr/lib/changed a-name-of-more-than-16-letters.o; ar rcS lib.a control a-name-*');
  expect(await reportsOf(join(work, 'lib.a'))).toMatchObject([
    { path: join(work, 'lib.a!a-name-of-more-than-16-letters.o'), status: 'mismatch' },
  ]);
});

describe('an image from umoci', () => {
  const skopeo = 'skopeo --insecure-policy copy -q';

  // The second layer mends a module and a side file, and deletes a module.
  beforeAll(() => {
    sh(`umoci init --layout oci; umoci new --image oci:app
      umoci unpack --rootless --image oci:app first; cp -a root/usr first/rootfs
      (cd first/rootfs/usr; cp lib/changed lib/holes; cp lib/changed lib/gone; echo 0 > share/sum)
      umoci repack --image oci:app first
      umoci unpack --rootless --image oci:app second; rm second/rootfs/usr/lib/gone
      cp root/usr/lib/holes second/rootfs/usr/lib; cp root/usr/share/sum second/rootfs/usr/share
      umoci repack --image oci:app second`);
  });

  test.each([
    'cp -a oci $OUT',
    'tar -cf $OUT oci',
    `${skopeo} oci:oci:app oci-archive:$OUT`,
    `${skopeo} oci:oci:app docker-archive:$OUT:app:1`,
    `${skopeo} oci:oci:app dir:$OUT`,
    `${skopeo} --dest-compress-format zstd oci:oci:app oci:$OUT:app`,
    `${skopeo} --dest-compress-format zstd:chunked oci:oci:app oci:$OUT:app`,
  ])('%s', async (script) => {
    const path = join(tempFolder(), 'image');
    sh(`OUT=${path}; ${script}`);
    const reports = await reportsOf(path);
    expect(verdicts(reports)).toEqual(EXPECTED);
    expect(reports.filter(({ layer }) => layer!.index === 1).map(({ path }) => path)).toEqual([
      expect.stringMatching(/!usr\/lib\/holes$/),
    ]);
    for (const { path, status } of reports) expect(verify(path!).status).toBe(status);
  });

  test('is read from a pipe, and an empty pipe is an error', () => {
    sh(`${skopeo} oci:oci:app docker-archive:saved.tar:app:1`);
    const scanning = (input: Buffer) =>
      runTool(process.execPath, [programPath('incorekit'), 'scan', '--json', '-'], { input });
    const { status, stdout } = scanning(readFileSync(join(work, 'saved.tar')));
    expect([status, verdicts(jsonLines(stdout))]).toEqual([1, EXPECTED]);
    expect(scanning(Buffer.alloc(0))).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('-: is empty'),
    });
  });
});

test('large layers give the same reports on two threads as on one', async () => {
  const large = Buffer.concat([withoutModule(), randomBytes(3 << 20)]);
  const sum = createHmac('sha256', 'orboDeJITITejsirpADONivirpUkvarP').update(large).digest('hex');
  const layers = [0, 1, 2].map((index) => {
    const entries = [tarEntry(`usr/${index}`, large), tarEntry('usr/module', index < 2 ? CHANGED : VALID)];
    const sideFile = tarEntry(`usr/.${(index + 1) % 3}.hmac`, Buffer.from(`${sum}\n`));
    return gzipSync(
      tarOf(...entries, sideFile, tarEntry(`usr/kept${index}`, Buffer.concat([VALID, large, large]))),
      { level: 0 },
    );
  });
  const image = join(folderOf({ image: await makeTar(ociLayout({ layers })) }), 'image');
  const [alone, shared] = ['1', '2'].map((jobs) =>
    jsonLines(incorekit('scan', '--json', '-j', jobs, image).stdout),
  );
  expect(alone!.map(({ status }) => status)).toEqual(Array(7).fill('valid'));
  expect(shared).toEqual(alone);
});

test('the standalone file has every decompressor', () => {
  const folder = tempFolder();
  copyFileSync(STANDALONE, join(folder, 'incorekit.cjs'));
  sh(`for type in gz xz zst bz2; do tar -C root -caf ${folder}/a.tar.$type usr/lib/module; done`);
  const { stdout, stderr } = runTool(
    process.execPath,
    ['incorekit.cjs', 'scan', '--json', '--exclude', 'x', '.'],
    { cwd: folder },
  );
  expect([verdicts(jsonLines(stdout)), stderr]).toEqual([Array(4).fill('usr/lib/module: valid'), '']);
});
