import type { CanisterRemark, DiffReport, ModuleDiff, ModuleReport } from '../../src/index.js';
import { count, hex } from '../numbers.js';
import { paragraph, styled, type Line } from './terminal.js';

/** `diff` of an object and a linked file. */

const CONCLUSIONS: Partial<Record<DiffReport['status'], string>> = {
  same: 'The module is this object, linked.',
  different: 'The module is not this object.',
  undetermined: 'undetermined: the module is not shown to be this object, or to differ from it.',
};

const linkedSide = ({ a, b }: ModuleDiff): ModuleReport | null => (a?.canister ? a : b);

export function comparesAnObject({ modules }: DiffReport): boolean {
  return modules.some((module) => linkedSide(module)?.canister);
}

function remarkLines({ symbol, offset, address, hashed, message }: CanisterRemark): Line[] {
  if (address === null) return paragraph(message, 4);
  const name =
    symbol === null ? [] : ['  ', styled('bold', offset > 0 ? `${symbol}+${hex(offset)}` : symbol)];
  return [
    [`    ${address}`, ...name, hashed ? '' : styled('dim', '  (not hashed)')],
    ...paragraph(message, 6),
  ];
}

function listLines(heading: string, total: number, remarks: readonly CanisterRemark[], most: number): Line[] {
  if (total === 0) return [];
  const shown = remarks.slice(0, most);
  const hint = shown.length < remarks.length ? ' (see --max-runs)' : '';
  return [
    [`  ${heading}: ${count(total, 'place')}`],
    ...shown.flatMap(remarkLines),
    ...(total > shown.length ? [[styled('dim', `    and ${total - shown.length} more${hint}`)]] : []),
  ];
}

function moduleLines(module: ModuleDiff, most: number): Line[] {
  const canister = linkedSide(module)?.canister;
  if (!canister) return [];
  const { bytes, relocations, unnamed } = canister;
  const caveat = `The file has no name for ${unnamed.join(', ')}. Each leads to one place, which may not be the right one.`;
  return [
    [],
    [styled('bold', `${module.scheme} (${module.arch})`)],
    ...(bytes > 0 ? [[`  Compared: ${count(bytes, 'byte')} and ${count(relocations, 'relocation')}`]] : []),
    ...listLines('Different', canister.differenceCount, canister.differences, most),
    ...listLines('Undecided', canister.undecidedCount, canister.undecided, most),
    ...(unnamed.length > 0 ? paragraph(caveat, 2) : []),
  ];
}

export function objectDiffLines(report: DiffReport, most: number): Line[] {
  return [
    [`A  ${report.a.path}`],
    [`B  ${report.b.path}`],
    ...report.modules.flatMap((module) => moduleLines(module, most)),
    [],
    ...paragraph(CONCLUSIONS[report.status] ?? report.status),
  ];
}
