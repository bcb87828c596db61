import { basename } from 'node:path';
import { describeSpan, listNames } from '../../audit/wording.js';
import type { AddressRange } from '../../image/image.js';
import { overlaps } from '../../image/memory.js';
import type { Binary } from '../../analysis/open.js';
import type { FileReport, ModuleReport } from '../../analysis/report.js';
import type { Finding } from '../../schemes/module.js';

/** The addresses that a PE image would like to be loaded at. */
export interface Claim extends AddressRange {
  readonly name: string;
  /** Images for different CPUs never share a process. */
  readonly arch: string;
  /** Set for a DLL with a module that cannot be moved: what happens when its base is taken. */
  readonly whenTaken: string | undefined;
}

export function claimOf(
  { path, images: [image] }: Binary,
  modules: readonly ModuleReport[],
): Claim | undefined {
  const last = image?.segments.at(-1);
  if (image?.format !== 'pe' || !last) return undefined;
  const { base, moves } = image.placement;
  let whenTaken: string | undefined;
  if (image.kind === 'library' && modules.length > 0) {
    if (moves === 'never') whenTaken = 'fails to load, as it has no relocations';
    else if (modules.some(({ findings }) => findings.some(({ code }) => code === 'relocation-in-range'))) {
      whenTaken = 'is moved and fails its self-test';
    }
  }
  const name = basename(path ?? '');
  return { name, arch: image.arch, start: base, end: last.end, whenTaken };
}

function describeClash(own: Claim, rivals: readonly Claim[]): Finding {
  const named = listNames(rivals, (rival) => `${rival.name} (${describeSpan(rival)})`);
  return {
    code: 'base-address-clash',
    severity: 'warning',
    message:
      `this DLL needs its preferred range ${describeSpan(own)}, which overlaps that of ${named} in the same ` +
      `folder. If another image gets there first, it ${own.whenTaken}. Link one of them with another /BASE`,
  };
}

/** Adds `base-address-clash` to the modules of a DLL that cannot be moved, if a neighbour overlaps it. */
export function withClashes(report: FileReport, own: Claim, neighbours: readonly Claim[]): FileReport {
  if (own.whenTaken === undefined) return report;
  const rivals = neighbours.filter(
    (other) => other.name !== own.name && other.arch === own.arch && overlaps(other, own),
  );
  if (rivals.length === 0) return report;
  const finding = describeClash(own, rivals);
  const modules = report.modules.map((module) => ({ ...module, findings: [...module.findings, finding] }));
  return { ...report, modules };
}
