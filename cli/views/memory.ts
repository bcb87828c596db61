import type { MemoryChange, MemoryOrigin, MemoryReport, ModuleReport } from '../../src/index.js';
import { count } from '../numbers.js';

/** What `inspect` adds for a module in a process or a core dump, as labels with their text. */

type Field = readonly [label: string, text: string];

const START_UP = { run: 'has run', 'not-run': 'has not run', unknown: 'does not show in memory' } as const;

const ORIGINS: Readonly<Record<MemoryOrigin['from'], string>> = {
  memory: 'from memory',
  file: 'from the file: not in the dump',
  'file-initial': 'from the file: initial values',
  nowhere: 'not known',
};

function describeFile({ file }: MemoryReport): string {
  if (!file) return 'no file: it could not be had';
  return `${file.path} (${file.provenBy === 'mapping' ? 'the mapped file' : 'same build ID'}; ${file.status})`;
}

function changeFields({ kind, address, symbol, length, target, inFile, inMemory }: MemoryChange): Field[] {
  const what = target ? `jump to ${target.address} (${target.path ?? 'no file'})` : kind;
  const more = 2 * length > inMemory.length ? '...' : '';
  return [
    ['Changed', `${address}${symbol === null ? '' : ` ${symbol}`}: ${count(length, 'byte')}, ${what}`],
    ['', `${inFile}${more} became ${inMemory}${more}`],
  ];
}

export function memoryFields({ memory }: ModuleReport): Field[] {
  if (!memory) return [];
  const { path, deleted, address, startUp, origins, changes, changeCount, file } = memory;
  const omitted = changeCount - changes.length;
  const isCompared = file !== null && origins.length > 0 && origins.every(({ from }) => from !== 'nowhere');
  return [
    ['Mapped', `${path ?? 'anonymous memory'}${deleted ? ' (deleted)' : ''} at ${address}`],
    ['Compared', describeFile(memory)],
    ['Start-up', START_UP[startUp]],
    ...origins.map(({ address: start, length, from }, index): Field => [
      index === 0 ? 'Bytes' : '',
      `${start}: ${count(length, 'byte')} ${ORIGINS[from]}`,
    ]),
    ...changes.flatMap(changeFields),
    ...(omitted > 0 ? [['', `and ${count(omitted, 'more place')}`] as const] : []),
    ...(changeCount === 0 ? [['Changed', isCompared ? 'nothing' : 'not known'] as const] : []),
  ];
}
