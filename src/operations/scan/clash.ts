import { describeSpan, listNames } from '../../audit/wording.js';
import type { AddressRange } from '../../image/image.js';
import { overlaps } from '../../image/memory.js';
import type { Binary } from '../../analysis/open.js';
import type { FileReport, ModuleReport } from '../../analysis/report.js';
import type { Finding } from '../../schemes/module.js';

/** The addresses that a PE image would like to be loaded at. */
export interface Claim extends AddressRange {
  /** The path, as reports show it. */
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
  return { name: path ?? '', arch: image.arch, start: base, end: last.end, whenTaken };
}

function describeClash(own: Claim, rivals: readonly Claim[]): Finding {
  const named = listNames(rivals, (rival) => `${rival.name} (${describeSpan(rival)})`);
  return {
    code: 'base-address-clash',
    severity: 'warning',
    message:
      `this DLL needs its preferred range ${describeSpan(own)}, which overlaps that of ${named}. ` +
      `If another image of the process gets there first, it ${own.whenTaken}. Link one of them with another ` +
      '/BASE (MinGW: -Wl,--image-base=ADDRESS)',
  };
}

function fileNameOf({ name }: Claim): string {
  return name.replace(/^.*[/\\!]/s, '').toLowerCase();
}

/** Two files of one name are copies or versions of a DLL, of which a process loads one. */
function isRival(other: Claim, own: Claim): boolean {
  return other.arch === own.arch && overlaps(other, own) && fileNameOf(other) !== fileNameOf(own);
}

/** Adds `base-address-clash` to the modules of a DLL that cannot be moved, if another image of the scan overlaps it. */
export function withClashes(report: FileReport, own: Claim, neighbours: readonly Claim[]): FileReport {
  if (own.whenTaken === undefined) return report;
  const rivals = neighbours.filter((other) => isRival(other, own));
  if (rivals.length === 0) return report;
  const finding = describeClash(own, rivals);
  const modules = report.modules.map((module) => ({ ...module, findings: [...module.findings, finding] }));
  return { ...report, modules };
}
