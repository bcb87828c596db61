import assert from 'node:assert/strict';
import { gunzipSync, gzipSync } from 'node:zlib';
import { Reader } from '../../src/io/reader.js';
import { memorySource } from '../../src/io/source.js';
import { withoutMember } from '../../src/link/archive.js';
import { contextFor, examineNamed } from '../../src/operations/scan/examine.js';
import { emptyOutcome } from '../../src/operations/scan/outcome.js';
import { isSideFileName } from '../../src/schemes/side-files/names.js';
import { decompress } from '../../src/tree/compression/index.js';
import { Allowance } from '../../src/tree/limits.js';
import { openMember } from '../../src/tree/member-path.js';
import { isCompression, sniffReader } from '../../src/tree/sniff.js';
import { FileStream } from '../../src/tree/stream.js';
import { paxHeader, tarEntry, tarOf, withTarChecksum } from '../tree/writers.js';
import { orRefusal } from './refusal.js';
import { corpusFiles, type CorpusFile } from './seeds.js';

/** The targets that go through src/tree. */

const LIMITS = { maxDepth: 3, maxMemberSize: 1 << 20, maxUnpacked: 1 << 22 };

function scanBytes(bytes: Buffer): void {
  const outcome = emptyOutcome();
  const file = { path: 'archive', name: 'archive', place: () => undefined };
  orRefusal(() =>
    examineNamed(file, memorySource(bytes), contextFor({ ...LIMITS, allLayers: true }, outcome)),
  );
  for (const { error } of outcome.reports) assert.doesNotMatch(error?.message ?? '', /internal error/);
}

/** Without this, no change to a tar's header would get past its checksum. */
function withTarChecksums(data: Buffer): Buffer {
  const copy = Buffer.from(data);
  for (let at = 0; at + 512 <= copy.length; at += 512) {
    if (copy.toString('latin1', at + 257, at + 262) === 'ustar') withTarChecksum(copy.subarray(at, at + 512));
  }
  return copy;
}

export function archive(data: Buffer): void {
  orRefusal(() => withoutMember(data, 'fipscanister.o'));
  const mended = withTarChecksums(data);
  // A stream is read in other ways than a file is.
  for (const bytes of [data, mended, gzipSync(mended, { level: 0 })]) scanBytes(bytes);
  orRefusal(() =>
    openMember({ label: 'archive', source: memorySource(mended) }, 'lib/m', () => false).close(),
  );
}

export function compressed(data: Buffer): void {
  const reader = new Reader(memorySource(data));
  const kind = sniffReader(reader, '');
  if (!isCompression(kind)) return;
  const stream = decompress(new FileStream(reader), kind, new Allowance(LIMITS));
  const chunks = orRefusal(() => Array.from(stream.chunks(Infinity, ''), (chunk) => Buffer.from(chunk)));
  stream.close();
  if (kind !== 'gzip') return;
  let expected: Buffer;
  try {
    expected = gunzipSync(data, { maxOutputLength: LIMITS.maxUnpacked });
  } catch {
    return;
  }
  assert.ok(chunks && expected.equals(Buffer.concat(chunks)), 'zlib reads it otherwise');
}

export function sideFiles(): CorpusFile[] {
  return corpusFiles().filter(({ name }) => isSideFileName(name));
}

/** The first byte picks a side file of the corpus, which gives way to the other bytes among its neighbours. */
export function sideFile(data: Buffer): void {
  const chosen = sideFiles()[(data[0] ?? 0) % sideFiles().length]!;
  const folder = chosen.name.split('/').slice(0, -1).slice(0, 2).join('/');
  const members = corpusFiles()
    .filter(({ name }) => name.startsWith(`${folder}/`))
    .flatMap(({ name, bytes }) => [
      paxHeader(`path=${name.slice(folder.length + 1)}`),
      tarEntry('member', name === chosen.name ? data.subarray(1) : bytes),
    ]);
  scanBytes(tarOf(...members));
}
