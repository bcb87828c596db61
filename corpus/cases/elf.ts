import type { Program } from '../lib/program.js';
import type { TargetName } from '../lib/targets.js';
import { programCase, type Twin } from '../lib/twins.js';
import type { Case } from '../lib/workshop.js';

/** A static executable with no C library, by gcc at -O2. */
function plain(target: TargetName, kind: Program['kind'], ...twins: Twin[]): Case {
  return programCase({ name: `${target}-${kind}`, target, kind, type: 'static' }, ...twins);
}

const WITH_PROBE: TargetName[] = [
  'elf-x86',
  'elf-arm',
  'elf-thumb',
  'elf-ppc',
  'elf-ppc64',
  'elf-ppc64le',
  'elf-mips',
  'elf-mips64el',
  'elf-sparc',
  'elf-sparc64',
  'elf-s390x',
];

const everyCpu = [
  plain('elf-x64', 'aware', 'embedded', 'stripped', 'embedded-stripped', 'debug'),
  plain('elf-x64', 'probe', 'embedded', 'stripped', 'embedded-stripped', 'embedded-bare', 'debug'),
  ...WITH_PROBE.flatMap((target) => [
    plain(target, 'aware', 'embedded-stripped'),
    plain(target, 'probe', 'embedded-stripped'),
  ]),
  plain('elf-arm64', 'aware', 'embedded-stripped'),
  plain('elf-riscv64', 'aware', 'embedded-stripped'),
  programCase(
    { name: 'elf-x64-aware.so', target: 'elf-x64', kind: 'aware', type: 'shared' },
    'stripped',
    'embedded-stripped',
    'embedded-bare',
  ),
  programCase(
    { name: 'elf-x64-probe.so', target: 'elf-x64', kind: 'probe', type: 'shared' },
    'stripped',
    'embedded-stripped',
  ),
];

export const elfCases: Case[] = [...everyCpu];
