import { closeSync, ftruncateSync, openSync, rmSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { layOutCore, loaded } from '../process/samples.js';
import { corpusPath, tempFolder } from '../support/files.js';
import { programPath } from '../support/run.js';
import { atMost, interleave, peakMemory, type Row, type Run } from './measure.js';

/** The dumps are sparse: together they take under 5 MB of a disk that has holes. */

const MIB = 1024 * 1024;
const HEAP = 2 ** 40;
const SMALL_DUMP_MIB = 4096;

/** A corpus program with a heap of `count` mappings of 1 MiB. */
function buildCore(count: number): string {
  const process = loaded('elf-x64-aware.embedded');
  for (let index = 0; index < count; index++) {
    process.regions.push({ address: HEAP + 2 * MIB * index, size: MIB, flags: 6, content: MIB });
  }
  const { parts, size } = layOutCore(process);
  const path = join(tempFolder(), 'core');
  const descriptor = openSync(path, 'w');
  for (const [offset, bytes] of parts) writeSync(descriptor, bytes, 0, bytes.length, offset);
  ftruncateSync(descriptor, size);
  closeSync(descriptor);
  return path;
}

function verifying(core: string): Run {
  return {
    command: [process.execPath, programPath('incorekit'), 'verify', '--root', corpusPath(''), core],
    prints: ': OK',
  };
}

export function* coreGrowth(): Generator<Row> {
  const paths = [buildCore(SMALL_DUMP_MIB), buildCore(10 * SMALL_DUMP_MIB)] as const;
  const [small, large] = [verifying(paths[0]), verifying(paths[1])];
  const { ratio, against } = interleave(9, { small, large });
  const work = '`verify` of a 40 GiB core dump with 40,960 mappings';
  yield {
    work,
    measured: against('large', 'small'),
    result: `${ratio('large', 'small').toFixed(2)}× the time of a tenth of it`,
    target: atMost(10, ratio('large', 'small')),
  };
  const [low, high] = [peakMemory(small), peakMemory(large)];
  yield {
    work,
    measured: `${high.toFixed(0)} MB against ${low.toFixed(0)} MB`,
    result: `${(high / low).toFixed(2)}× the memory of a tenth of it`,
    target: atMost(1.25, high / low),
  };
  for (const path of paths) rmSync(path);
}
