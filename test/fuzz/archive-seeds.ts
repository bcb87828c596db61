import { gzipSync } from 'node:zlib';
import { makeArchive } from '../link/archives.js';
import { makeTar, makeZip, type Members } from '../support/archives.js';
import { corpusBytes } from '../support/files.js';
import { dockerSave, ociLayout } from '../support/images.js';
import * as write from '../tree/writers.js';

const { tarEntry, tarOf, cpioEntry, cpioOf } = write;
const SMALL = corpusBytes('clash/neighbour.dll');

export async function archiveSeeds(): Promise<Buffer[]> {
  const members = { 'lib/m': corpusBytes('clash/module.dll'), ['long/'.repeat(30) + 'é']: Buffer.of(1) };
  const [zip, tar] = [await makeZip(members, false), await makeTar(members)];
  const cpio = cpioOf(
    cpioEntry('lib', Buffer.from('usr'), { mode: 0o120777 }),
    cpioEntry('lib/a', undefined, { links: 2 }),
    cpioEntry('lib/m', SMALL, { links: 2 }),
  );
  const hole = SMALL.indexOf(Buffer.alloc(100));
  return [
    ...[zip, tar, await makeZip({ zip, tar }), await makeTar({ zip }), Buffer.concat([SMALL, zip])],
    ...(['sysv', 'bsd'] as const).map((kind) => makeArchive(kind, ['aes.o', 'fipscanister.o'])),
    ...Object.values(write.sparseEntries('lib/m', SMALL, hole, hole + 100)),
    ...[cpio, Buffer.concat([cpio, gzipSync(cpio)]), write.rpmOf(cpio), write.strippedRpmOf('m', SMALL)],
    write.arOf({ 'debian-binary': Buffer.from('2.0\n'), 'data.tar': tar }),
    write.zipOf([
      { name: 'l', data: Buffer.from('m'), mode: 0o120777 },
      { name: 'm', data: SMALL, method: 8 },
    ]),
  ];
}

export function imageSeeds(): Promise<Buffer[]> {
  const layers = [
    tarOf(write.tarLink('lib', '/usr/lib'), tarEntry('lib/m', SMALL), write.tarHardLink('n', 'lib/m')),
    tarOf(
      write.tarFolder('usr/'),
      tarEntry('usr/lib/.wh..wh..opq'),
      tarEntry('.wh.n'),
      tarEntry('lib/m', SMALL),
    ),
  ];
  const images: Members[] = [
    dockerSave(...layers),
    ociLayout({ layers }),
    ociLayout({ layers, name: 'a' }, { layers: layers.slice(1), architecture: 'arm64' }),
  ];
  return Promise.all(images.map(makeTar));
}

export function compressedSeeds(): Buffer[] {
  const streams = [gzipSync(SMALL), ...Object.values(write.COMPRESSED)];
  return [...streams, ...streams.map((stream) => Buffer.concat([stream, stream]))];
}
