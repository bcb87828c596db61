import { createHash } from 'node:crypto';
import {
  appendFileSync,
  mkdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { corpusBytes, tempFolder } from '../support/files.js';
import { blobName, ociLayout } from '../support/images.js';
import { mustRun, runTool } from '../support/run.js';
import { tarEntry, tarOf } from '../tree/writers.js';
import { atMost, interleave, peakMemory, type Row, type Run } from './measure.js';
import { ours, skipped, times } from './programs.js';

/** Scans of container images and archives. One input exists at a time, and none takes more than 300 MB of disk. */

/** An image is made of this system's own files, with as many bytes from each kind of folder. */
const SOURCES = ['/usr/bin', '/usr/lib', '/usr/share'];
const LAYERS_FOR_A_SOURCE = 2;
const LAYER_SIZE = 120e6;
const MAX_FILE_SIZE = '-30000k';

const MODULE = tarEntry('opt/module', corpusBytes('elf-x64-aware.embedded'));

/** The names of the files of each layer. Archives are left out, as tar does not look into them. */
function chooseFiles(): string[][] {
  return SOURCES.flatMap((source) => {
    const test = ['-type', 'f', '-readable', '-size', MAX_FILE_SIZE, '-links', '1'];
    const listed = runTool('find', [source, ...test, '-printf', '%p\\t%s\\n']).stdout.split('\n');
    const layers: string[][] = Array.from({ length: LAYERS_FOR_A_SOURCE }, () => []);
    let total = 0;
    for (const [path, size] of listed.sort().map((line) => line.split('\t'))) {
      if (!size || /\.(a|zip|jar|whl|tar|t?[gx]z|bz2|zst)$/.test(path!)) continue;
      layers[Math.floor((total += Number(size)) / LAYER_SIZE)]?.push(path!.slice(1));
    }
    return layers.filter((names) => names.length > 0);
  });
}

function writeFiles(folder: string, files: Record<string, Buffer>): string {
  for (const [name, bytes] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), bytes);
  }
  return folder;
}

function buildImage(layers: string[][], compressor: string): { folder: string; blobs: string[] } {
  const folder = tempFolder();
  mkdirSync(join(folder, 'blobs/sha256'), { recursive: true });
  const digests = layers.map((names) => {
    const path = join(folder, 'layer');
    mustRun('tar', ['-C', '/', '-I', compressor, '-cf', path, '--null', '-T', '-'], {
      input: names.join('\0'),
    });
    const digest = `sha256:${createHash('sha256').update(readFileSync(path)).digest('hex')}`;
    renameSync(path, join(folder, blobName(digest)));
    return digest;
  });
  writeFiles(folder, ociLayout({ layers: [...digests.map((digest) => ({ digest })), tarOf(MODULE)] }));
  return { folder, blobs: digests.map((digest) => join(folder, blobName(digest))) };
}

/** A system's own files may be anything, so every verdict is accepted. */
function scanningFor(path: string): Run {
  return { command: ours('incorekit', 'scan', path), statuses: [0, 1, 2, 3], prints: '!opt/module' };
}

export function* images(): Generator<Row> {
  const layers = chooseFiles();
  for (const compressor of ['gzip', 'zstd']) {
    if (runTool('sh', ['-c', 'command -v "$0"', compressor]).status !== 0) {
      yield skipped(`\`incorekit scan\`, a ${compressor} image`, compressor);
      continue;
    }
    const { folder, blobs } = buildImage(layers, compressor);
    const size = blobs.reduce((sum, blob) => sum + statSync(blob).size, 0);
    const scan = scanningFor(folder);
    const tar = { command: ['sh', '-ec', 'for layer; do tar -tf "$layer"; done', 'sh', ...blobs] };
    const { ratio, against } = interleave(3, { scan, tar });
    yield {
      work: `\`incorekit scan\`, a ${compressor} image of ${Math.round(size / 1e6)} MB`,
      measured: against('scan', 'tar'),
      result: `${times(ratio('scan', 'tar'))} the time of \`tar -t\``,
      target: atMost(1.5, ratio('scan', 'tar')),
    };
    const memory = peakMemory(scan);
    yield {
      work: 'The same',
      measured: '',
      result: `${memory.toFixed(0)} MB`,
      target: atMost(300, memory, ' MB'),
    };
    rmSync(folder, { recursive: true });
  }
}

const FILES_IN_A_FOLDER = 1000;

/** The entries of one folder of small text files. */
function smallFiles(folder: number): Buffer[] {
  const file = (_: unknown, index: number) =>
    tarEntry(`usr/share/${folder}/${index}.txt`, Buffer.from(`${index}\n`));
  return Array.from({ length: FILES_IN_A_FOLDER }, file);
}

function withMembers(count: number): string {
  const path = join(tempFolder(), 'members.tar.gz');
  for (let folder = 0; folder < count / FILES_IN_A_FOLDER; folder++) {
    appendFileSync(path, gzipSync(Buffer.concat(smallFiles(folder))));
  }
  appendFileSync(path, gzipSync(tarOf(MODULE)));
  return path;
}

function withLayers(count: number): string {
  const layers = Array.from({ length: count }, (_, layer) => gzipSync(tarOf(...smallFiles(layer), MODULE)));
  return writeFiles(tempFolder(), ociLayout({ layers }));
}

function* growth(unit: string, count: number, build: (count: number) => string): Generator<Row> {
  const runs = { few: scanningFor(build(count)), many: scanningFor(build(10 * count)) };
  const [few, many] = [count, 10 * count].map((each) => `${each.toLocaleString('en')} ${unit}`);
  const { ratio, against } = interleave(3, runs);
  yield {
    work: `\`incorekit scan\`, ${many}`,
    measured: against('many', 'few'),
    result: `${times(ratio('many', 'few'))} the time of ${few}`,
    target: atMost(11, ratio('many', 'few')),
  };
  const [less, more] = [peakMemory(runs.few), peakMemory(runs.many)];
  yield {
    work: 'The same',
    measured: `${more.toFixed(0)} MB against ${less.toFixed(0)} MB`,
    result: `${times(more / less)} the memory of ${few}`,
    target: atMost(1.25, more / less),
  };
}

export function* archiveGrowth(): Generator<Row> {
  yield* growth('members', 100_000, withMembers);
  yield* growth('layers', 50, withLayers);
}
