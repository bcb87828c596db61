import { createHmac } from 'node:crypto';
import { closeSync, openSync, rmSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import type * as Library from '../../src/index.js';
import { CHUNK_SIZE } from '../../src/io/scratch.js';
import { ROOT } from '../support/files.js';
import { buildLibrary, KIB, MIB, withDebugSection, type Sample } from './inputs.js';
import { atLeast, atMost, interleave, ms, peakMemory, timeInProcess, type Row } from './measure.js';
import { OPENSSL_KEY, ours, skipped, times, verifying } from './programs.js';

const MMAP_ADDON = '@riaskov/mmap-io';

const require = createRequire(import.meta.url);

function loadAddon() {
  try {
    return require(MMAP_ADDON);
  } catch {
    return undefined;
  }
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
      const hmac = createHmac('sha1', OPENSSL_KEY);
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
    openssl: { command: ['openssl', 'dgst', '-sha1', '-hmac', OPENSSL_KEY, sample.path] },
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
