import { readdirSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, join } from 'node:path';
import type * as Library from '../../src/index.js';
import { ROOT, tempFile } from '../support/files.js';
import { buildLibrary, type Sample } from './inputs.js';
import { atLeast, atMost, interleave, median, ms, timeInProcess, type Row, type Run } from './measure.js';
import { ours, skipped, times, verifying } from './programs.js';

const { INCOREKIT_BENCH_LIBRARY, INCOREKIT_BENCH_DLL, INCOREKIT_BENCH_FILES, INCOREKIT_BENCH_ORIGINALS } =
  process.env;

const library = () => createRequire(import.meta.url)(join(ROOT, 'dist/index.js')) as typeof Library;

/** The least that any Node program can do for this job. */
function floor(): Run {
  const program = "require('node:crypto').createHmac('sha1', 'k').digest()";
  return { command: [process.execPath, tempFile(program, 'floor.cjs')] };
}

/** A given file's digest is the one that it already holds. */
function given(path: string): Sample {
  return { path, digest: library().verify(path).modules[0]!.embedded! };
}

/** Its output is not checked: on a build that is not aware it is wrong. */
function original(name: string, path: string): Run {
  const folder = INCOREKIT_BENCH_ORIGINALS!;
  return { command: ['perl', `-I${folder}`, join(folder, name), '-dso', path] };
}

const sizeOf = (path: string) => `${(statSync(path).size / 1e6).toFixed(1)} MB`;

export function* startUp(): Generator<Row> {
  const sample = INCOREKIT_BENCH_LIBRARY ? given(INCOREKIT_BENCH_LIBRARY) : buildLibrary();
  const subject = `${INCOREKIT_BENCH_LIBRARY ? 'shipped' : 'padded'} library, ${sizeOf(sample.path)}`;
  const { ratio, against, time } = interleave<string>(60, {
    floor: floor(),
    incore: { command: ours('incore', '-dso', sample.path), prints: sample.digest },
    verify: verifying(sample),
    uncached: { ...verifying(sample), env: { NODE_DISABLE_COMPILE_CACHE: '1' } },
    ...(INCOREKIT_BENCH_ORIGINALS && { perl: original('incore', sample.path) }),
  });
  const overFloor = (work: string, name: string, limit?: number): Row => ({
    work,
    measured: against(name, 'floor'),
    result: `${times(ratio(name, 'floor'))} the floor`,
    target: limit === undefined ? undefined : atMost(limit, ratio(name, 'floor')),
  });
  yield overFloor(`\`incore -dso\`, ${subject}`, 'incore', 1.3);
  yield INCOREKIT_BENCH_ORIGINALS
    ? {
        work: 'The same',
        measured: against('incore', 'perl'),
        result: `${times(ratio('perl', 'incore'))} the speed of Perl`,
      }
    : skipped('The same, against Perl', 'INCOREKIT_BENCH_ORIGINALS');
  yield overFloor('`verify`, the same library', 'verify', 1.5);
  yield overFloor('The same with no start-up cache', 'uncached');

  const { digest } = library();
  const work = () => digest(sample.path, { scheme: 'openssl-fips' })[0]!.digest;
  if (work() !== sample.digest) throw new Error('the library computes a wrong digest');
  const inProcess = timeInProcess(work);
  yield {
    work: '`digest()` of the same, in process',
    measured: `${ms(inProcess)} against ${ms(time('floor'))}`,
    result: `${times(inProcess / time('floor'))} the floor`,
  };
}

export function* msincore(): Generator<Row> {
  if (!INCOREKIT_BENCH_DLL || !INCOREKIT_BENCH_ORIGINALS) {
    return yield skipped('`msincore -dso`', 'INCOREKIT_BENCH_DLL and INCOREKIT_BENCH_ORIGINALS');
  }
  const { path, digest } = given(INCOREKIT_BENCH_DLL);
  const { ratio, against } = interleave(60, {
    ours: { command: ours('msincore', '-dso', path), prints: digest },
    perl: original('msincore', path),
  });
  yield {
    work: `\`msincore -dso\`, shipped DLL, ${sizeOf(path)}`,
    measured: against('ours', 'perl'),
    result: `${times(ratio('perl', 'ours'))} the speed of Perl`,
    target: atLeast(1.4, ratio('perl', 'ours')),
  };
}

const SHIPPED_LIMIT = 2.5;
const SLOWEST_LISTED = 3;

export function* shippedFiles(): Generator<Row> {
  if (!INCOREKIT_BENCH_FILES) return yield skipped('`verify`, shipped files', 'INCOREKIT_BENCH_FILES');
  const paths = readdirSync(INCOREKIT_BENCH_FILES)
    .filter((name) => !name.endsWith('.sha1'))
    .map((name) => join(INCOREKIT_BENCH_FILES, name));
  const results = paths
    .map((path) => {
      // Any verdict will do, but not a file that cannot be read.
      const verify = { command: ours('incorekit', 'verify', path), statuses: [0, 1, 3], prints: path };
      const { ratio, against } = interleave(9, { floor: floor(), verify });
      return { path, ratio: ratio('verify', 'floor'), measured: against('verify', 'floor') };
    })
    .sort((a, b) => b.ratio - a.ratio);
  const over = results.filter(({ ratio }) => ratio > SHIPPED_LIMIT).length;
  yield {
    work: `\`verify\`, the median of ${results.length} shipped files`,
    measured: `${over} are over ${SHIPPED_LIMIT}×`,
    result: `${times(median(results.map(({ ratio }) => ratio)))} the floor`,
  };
  for (const { path, ratio, measured } of results.slice(0, Math.max(over, SLOWEST_LISTED))) {
    yield {
      work: `Among the slowest: ${basename(path)}`,
      measured,
      result: `${times(ratio)} the floor`,
      target: atMost(SHIPPED_LIMIT, ratio),
    };
  }
}
