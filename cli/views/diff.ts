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

function runLines({ kind, unfollowed, targets, symbol, a, b }: RunReport): Line[] {
  const size = count(Math.max(a.length, b.length), 'byte');
  return [
    [
      `    +${hex(a.offset)}  `,
      ...(symbol === null ? [] : [styled('bold', symbol), '  ']),
      size,
      kind === 'address' ? styled('dim', ', an address') : '',
      unfollowed ? styled('yellow', ', not followed') : '',
      targets ? `, refers to ${targets.a} in A and to ${targets.b} in B` : '',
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
  const { name, differingBytes, runCounts, unfollowedRuns, runs } = range;
  const heading: Line = ['  ', styled('bold', name), `: ${describePlaces(range)}`];
  const total = runCounts.address + runCounts.content;
  if (differingBytes + total === 0) return [[...heading, '; the same']];
  if (total === 0) return [heading];
  const addresses = runCounts.address > 0 ? `, ${runCounts.address} of them addresses` : '';
  const unfollowed = unfollowedRuns ? `, ${unfollowedRuns} not followed` : '';
  const omitted = `    and ${count(total - runs.length, 'more run')} (see --max-runs)`;
  return [
    heading,
    [`    ${count(differingBytes, 'differing byte')} in ${count(total, 'run')}${addresses}${unfollowed}`],
    ...runs.flatMap(runLines),
    ...(total > runs.length ? [[styled('dim', omitted)]] : []),
  ];
}

function moduleLines({ scheme, arch, a, b, ranges, reason }: ModuleDiff): Line[] {
  return [
    [],
    [styled('bold', `${scheme} (${arch})`)],
    ...sideLine('A', a),
    ...sideLine('B', b),
    ...ranges.flatMap(rangeLines),
    ...(reason === undefined ? [] : paragraph(`${reason.charAt(0).toUpperCase()}${reason.slice(1)}.`, 2)),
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
      if (modules.some(({ a, b }) => !a || !b)) return 'The files do not hold the same modules.';
      if (modules.every(({ ranges }) => ranges.every(({ differingBytes }) => differingBytes === 0)))
        return 'The hashed bytes are equal, but they refer to other imports.';
      return modules.some((module) => module.status === 'different' && !module.a?.ranges[0]?.fromFile)
        ? 'The hashed bytes differ, and moved addresses do not explain it all.'
        : 'The hashed bytes of the files differ.';
    case 'undetermined':
      if (modules.every(({ a, b }) => a?.computed && b?.computed))
        return 'undetermined: the hashed bytes differ, but they may still be one module in two links.';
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
