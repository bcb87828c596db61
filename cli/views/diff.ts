import type { DiffReport, ModuleDiff, ModuleReport, RangeDiff, RunReport } from '../../src/index.js';
import { count, hex } from '../numbers.js';
import { paragraph, STATUS_STYLES, styled, type Line } from './terminal.js';

function sideLine(label: string, module: ModuleReport | null): Line[] {
  if (!module) return [[`  ${label}  no such module`]];
  const { status, computed, reason } = module;
  return [
    [`  ${label}  `, styled(STATUS_STYLES[status], status.padEnd(10)), computed?.slice(0, 64) ?? ''],
    ...(computed === null && reason ? paragraph(reason, 5) : []),
  ];
}

function describeBytes({ bytes, length }: RunReport['a']): string {
  if (length === 0) return '(nothing)';
  return bytes.replace(/..(?!$)/g, '$& ') + (2 * length > bytes.length ? ' ...' : '');
}

function runLines({ kind, symbol, a, b }: RunReport): Line[] {
  const size = count(Math.max(a.length, b.length), 'byte');
  return [
    [
      `    +${hex(a.offset)}  `,
      ...(symbol === null ? [] : [styled('bold', symbol), '  ']),
      size,
      kind === 'address' ? styled('dim', ', an address') : '',
    ],
    ['      A ', styled('red', describeBytes(a).padEnd(28)), ' B ', styled('green', describeBytes(b))],
  ];
}

function describePlaces({ a, b }: RangeDiff): string {
  const place = (side: RangeDiff['a']): string =>
    side ? `${count(side.length, 'byte')} at ${side.address}` : 'absent';
  return place(a) === place(b) ? `${place(a)} in both` : `A ${place(a)}, B ${place(b)}`;
}

function rangeLines(range: RangeDiff): Line[] {
  const { name, differingBytes, runCounts, runs } = range;
  const heading: Line = ['  ', styled('bold', name), `: ${describePlaces(range)}`];
  if (differingBytes === 0) return [[...heading, '; the same']];
  const total = runCounts.address + runCounts.content;
  if (total === 0) return [heading];
  const addresses = runCounts.address > 0 ? `, ${runCounts.address} of them addresses` : '';
  const omitted = `    and ${count(total - runs.length, 'more run')} (see --max-runs)`;
  return [
    heading,
    [`    ${count(differingBytes, 'differing byte')} in ${count(total, 'run')}${addresses}`],
    ...runs.flatMap(runLines),
    ...(total > runs.length ? [[styled('dim', omitted)]] : []),
  ];
}

function moduleLines({ scheme, arch, a, b, ranges }: ModuleDiff): Line[] {
  return [
    [],
    [styled('bold', `${scheme} (${arch})`)],
    ...sideLine('A', a),
    ...sideLine('B', b),
    ...ranges.flatMap(rangeLines),
  ];
}

const WHEN_SAME = {
  identical: 'The files are identical.',
  slot: 'The module is the same; only the embedded digest differs.',
  different: 'The module is the same; only the rest of the file differs.',
} as const;

function conclusion({ status, files, modules }: DiffReport): string {
  switch (status) {
    case 'same':
      return WHEN_SAME[files];
    case 'addresses-moved':
      return (
        'Only addresses moved: the same module was linked with another layout. ' +
        'Each link needs its own digest, so embed after the last one.'
      );
    case 'different':
      return modules.every(({ a, b }) => a && b)
        ? 'The hashed bytes differ, and moved addresses do not explain it all.'
        : 'The files do not hold the same modules.';
    case 'undetermined':
      return 'undetermined: the hashed bytes of a module are not known, so they cannot be compared.';
    case 'no-module':
      return 'no-module: neither file holds a FIPS module.';
  }
}

export function diffLines(report: DiffReport): Line[] {
  return [
    [`A  ${report.a.path}`],
    [`B  ${report.b.path}`],
    ...report.modules.flatMap(moduleLines),
    [],
    ...paragraph(conclusion(report)),
  ];
}
