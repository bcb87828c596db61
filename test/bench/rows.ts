import { createHmac } from 'node:crypto';
import { closeSync, openSync, rmSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { delimiter, join } from 'node:path';
import type * as Library from '../../src/index.js';
import { CHUNK_SIZE } from '../../src/io/scratch.js';
import { ROOT, tempFile } from '../support/files.js';
import { mustRun, programPath } from '../support/run.js';
import { buildLibrary, buildTree, KIB, MIB, withDebugSection, type Sample } from './inputs.js';
import { atLeast, atMost, interleave, ms, peakMemory, timeInProcess, type Row, type Run } from './measure.js';

const KEY = 'etaonrishdlcupfm';
const MMAP_ADDON = '@riaskov/mmap-io';
const SYSTEM_TREE = ['/usr/bin', '/usr/sbin', '/usr/lib'];

const require = createRequire(import.meta.url);
const times = (ratio: number) => `${ratio.toFixed(ratio < 10 ? 2 : 0)}×`;

function ours(program: string, ...args: string[]): string[] {
  return [process.execPath, programPath(program), ...args];
}

function verifying({ path }: Sample, ...options: string[]): Run {
  return { command: ours('incorekit', 'verify', ...options, path), prints: ': OK' };
}

function skipped(work: string, missing: string): Row {
  return { work, measured: '', result: `skipped: needs ${missing}` };
}

function loadAddon() {
  try {
    return require(MMAP_ADDON);
  } catch {
    return undefined;
  }
}

/** A given library's digest is the one that it already holds. */
function givenLibrary(path: string): Sample {
  return {
    path,
    digest: JSON.parse(mustRun(process.execPath, ours('incorekit', 'verify', '--json', path).slice(1)))
      .modules[0].embedded,
  };
}

export function* startUp(): Generator<Row> {
  const { INCOREKIT_BENCH_LIBRARY: given, INCOREKIT_BENCH_ORIGINALS: originals } = process.env;
  const sample = given ? givenLibrary(given) : buildLibrary();
  const size = `${(statSync(sample.path).size / 1e6).toFixed(1)} MB library`;
  const { ratio, against, time } = interleave<string>(100, {
    empty: { command: [process.execPath, tempFile('', 'empty.cjs')] },
    hashing: {
      command: [
        process.execPath,
        tempFile("require('node:crypto').createHmac('sha1', 'k').digest()", 'hmac.cjs'),
      ],
    },
    incore: { command: ours('incore', '-dso', sample.path), prints: sample.digest },
    verify: verifying(sample),
    // Its output is not checked: on a build that is not aware it is wrong.
    ...(originals && { perl: { command: ['perl', join(originals, 'incore'), '-dso', sample.path] } }),
  });
  const overEmpty = (work: string, name: string, limit?: number): Row => ({
    work,
    measured: against(name, 'empty'),
    result: `${times(ratio(name, 'empty'))} the time of an empty CommonJS program`,
    target: limit === undefined ? undefined : atMost(limit, ratio(name, 'empty')),
  });
  const overPerl = (work: string, taken: number, speed: number, limit: number): Row => ({
    work,
    measured: `${ms(taken)} against ${ms(time('perl'))}`,
    result: `${times(speed)} the speed of the Perl \`incore\``,
    target: atLeast(limit, speed),
  });
  const { digest } = require(join(ROOT, 'dist/index.js')) as typeof Library;
  const work = () => digest(sample.path, { scheme: 'openssl-fips' })[0]!.digest;
  if (work() !== sample.digest) throw new Error('the library computes a wrong digest');
  const inProcess = timeInProcess(work);

  yield overEmpty('One HMAC of no bytes by `node:crypto`, the least possible', 'hashing');
  yield overEmpty(`\`incore -dso\`, ${size}`, 'incore', 1.25);
  yield originals
    ? overPerl('The same', time('incore'), ratio('perl', 'incore'), 2)
    : skipped('The same, against Perl', 'INCOREKIT_BENCH_ORIGINALS');
  yield overEmpty(`\`incorekit verify\`, ${size}`, 'verify', 1.6);
  yield originals
    ? overPerl('`digest()` of the same, in process', inProcess, time('perl') / inProcess, 100)
    : {
        ...skipped('`digest()` of the same, in process', 'INCOREKIT_BENCH_ORIGINALS'),
        measured: ms(inProcess),
      };
}

/** Hashes a file through a mapping made in each way, and through our reads. */
function* mappingVariants(addon: ReturnType<typeof loadAddon>, { path }: Sample): Generator<Row> {
  const { digest } = require(join(ROOT, 'dist/index.js')) as typeof Library;
  const reading = timeInProcess(() => digest(path, { io: 'read', scheme: 'openssl-fips' }), 2);
  const descriptor = openSync(path, 'r');
  for (const name of ['MAP_POPULATE', 'MADV_SEQUENTIAL', 'MADV_WILLNEED']) {
    const [flag, advice] = name === 'MAP_POPULATE' ? [addon[name], 0] : [0, addon[name]];
    const mapping = timeInProcess(() => {
      const bytes: Buffer = addon.map(
        statSync(path).size,
        addon.PROT_READ,
        addon.MAP_SHARED | flag,
        descriptor,
        0,
        advice,
      );
      const hmac = createHmac('sha1', KEY);
      for (let at = 0; at < bytes.length; at += CHUNK_SIZE) hmac.update(bytes.subarray(at, at + CHUNK_SIZE));
      return hmac.digest();
    }, 2);
    yield {
      work: `The same from a bare mapping with ${name}, in process`,
      measured: `${ms(mapping)} against ${ms(reading)}`,
      result: `${times(mapping / reading)} the time of reads`,
    };
  }
  closeSync(descriptor);
}

export function* hashing(): Generator<Row> {
  // The corpus's SHA-1 counts bits in 32, so the whole message must stay just under 512 MiB.
  const sample = buildLibrary({
    moduleText: 512 * MIB - 64 * KIB,
    otherText: 1024,
    symbols: 10,
    pointers: 10,
  });
  const addon = loadAddon();
  const digesting = (io: string) => ({
    command: ours('incorekit', 'digest', '--io', io, sample.path),
    prints: sample.digest,
  });
  const { ratio, against } = interleave<string>(11, {
    read: digesting('read'),
    openssl: { command: ['openssl', 'dgst', '-sha1', '-hmac', KEY, sample.path] },
    ...(addon && { mmap: digesting('mmap') }),
  });
  yield {
    work: '`incorekit digest`, 512 MiB range',
    measured: against('read', 'openssl'),
    result: `${times(ratio('openssl', 'read'))} the speed of \`openssl dgst -hmac\``,
    target: atLeast(0.9, ratio('openssl', 'read')),
  };
  const work = 'The same with `--io mmap`';
  if (addon) {
    yield {
      work,
      measured: against('mmap', 'read'),
      result: `${times(ratio('mmap', 'read'))} the time of reads`,
    };
    yield* mappingVariants(addon, sample);
  } else {
    yield skipped(work, MMAP_ADDON);
  }
  rmSync(sample.path);
}

export function* largeFiles(): Generator<Row> {
  const plain = buildLibrary();
  const runs = {
    plain: verifying(plain),
    debug: verifying(withDebugSection(plain, 2048 * MIB)),
    symbols: verifying(buildLibrary({ symbols: 1_000_000 })),
  };
  const { ratio, against, time } = interleave(21, runs);
  yield {
    work: '`incorekit verify`, 2 GiB of debug sections',
    measured: against('debug', 'plain'),
    result: `${times(ratio('debug', 'plain'))} the time without them`,
    target: atMost(1.5, ratio('debug', 'plain')),
  };
  for (const [work, name] of [
    ['The same', 'debug'],
    ['`incorekit verify`, a million symbols', 'symbols'],
  ] as const) {
    const memory = peakMemory(runs[name]);
    yield {
      work,
      measured: ms(time(name)),
      result: `${memory.toFixed(0)} MB at its peak`,
      target: atMost(100, memory, ' MB'),
    };
  }
}

export function* scanning(): Generator<Row> {
  const tree = process.env.INCOREKIT_BENCH_TREE?.split(delimiter) ?? SYSTEM_TREE;
  const { ratio, against } = interleave(5, {
    // A system's own files may be anything, so every verdict is accepted.
    scan: { command: ours('incorekit', 'scan', ...tree), statuses: [0, 1, 2, 3] },
    grep: { command: ['grep', '-rlF', KEY, ...tree], statuses: [0, 1] },
  });
  const size = mustRun('du', ['-sc', '--apparent-size', '--si', ...tree])
    .trim()
    .split('\n')
    .at(-1)!
    .split('\t')[0];
  yield {
    work: `\`incorekit scan ${tree.join(' ')}\` (${size}B)`,
    measured: against('scan', 'grep'),
    result: `${times(ratio('scan', 'grep'))} the time of \`grep -rlF\``,
    target: atMost(1, ratio('scan', 'grep')),
  };
}

export function* scanGrowth(): Generator<Row> {
  const scanningTree = (files: number): Run => ({
    command: ours('incorekit', 'scan', buildTree(files)),
    prints: '/module',
  });
  const runs = { few: scanningTree(5_000), many: scanningTree(50_000) };
  const { ratio, against } = interleave(5, runs);
  yield {
    work: '`incorekit scan`, 50,000 files',
    measured: against('many', 'few'),
    result: `${times(ratio('many', 'few'))} the time of 5,000 files`,
    target: atMost(11, ratio('many', 'few')),
  };
  const [few, many] = [peakMemory(runs.few), peakMemory(runs.many)];
  yield {
    work: 'The same',
    measured: `${many.toFixed(0)} MB against ${few.toFixed(0)} MB`,
    result: `${times(many / few)} the memory of 5,000 files`,
    target: atMost(1.25, many / few),
  };
}
