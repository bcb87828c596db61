import { overwritten } from '../lib/layout.js';
import { buildProgram, MODULE, PREMAIN, runBytes, SOURCES, type Program } from '../lib/program.js';
import type { TargetName } from '../lib/targets.js';
import { programCase, transform, type Twin } from '../lib/twins.js';
import type { Case, Product } from '../lib/workshop.js';

/** A static executable with no C library, by gcc at -O2. */
export const X64 = { target: 'elf-x64', kind: 'aware', type: 'static' } as const;
export const X64_LIBRARY = { ...X64, type: 'shared' } as const;
const WITHOUT_PREMAIN = { sources: [...MODULE, 'app.c'] };

export const linkerScript = (name: string): string[] => [`-Wl,-T,src/scripts/${name}.ld`];

function plain(target: TargetName, kind: Program['kind'], ...twins: Twin[]): Case {
  return programCase({ ...X64, name: `${target}-${kind}`, target, kind }, ...twins);
}

const OF_BOTH_KINDS: TargetName[] = [
  ...(['elf-x86', 'elf-arm', 'elf-thumb', 'elf-ppc', 'elf-ppc64le'] as const),
  ...(['elf-mips', 'elf-mips64el', 'elf-sparc', 'elf-sparc64', 'elf-s390x'] as const),
];

const everyCpu = [
  plain('elf-x64', 'aware', 'embedded', 'stripped', 'embedded-stripped', 'debug'),
  plain('elf-x64', 'probe', 'embedded', 'stripped', 'embedded-stripped', 'embedded-bare', 'debug'),
  ...OF_BOTH_KINDS.flatMap((target) => [
    plain(target, 'aware', 'embedded-stripped'),
    plain(target, 'probe', 'embedded-stripped'),
  ]),
  // The other kind of these three is among the findings.
  plain('elf-ppc64', 'probe', 'embedded-stripped'),
  plain('elf-arm64', 'aware', 'embedded-stripped'),
  plain('elf-riscv64', 'aware', 'embedded-stripped'),
];

const libraries = [
  programCase({ ...X64_LIBRARY, name: 'elf-x64-aware.so' }, 'stripped', 'embedded-stripped', 'embedded-bare'),
  programCase({ ...X64_LIBRARY, name: 'elf-x64-probe.so', kind: 'probe' }, 'stripped', 'embedded-stripped'),
  programCase(
    { ...X64_LIBRARY, name: 'elf-thumb-aware.so', target: 'elf-thumb', linkFlags: ['-Wl,--hash-style=sysv'] },
    'stripped',
    'embedded-bare',
  ),
  programCase(
    { ...X64_LIBRARY, name: 'elf-x64-hidden.so', linkFlags: ['-Wl,--version-script=src/scripts/hidden.map'] },
    'embedded-stripped',
  ),
];

const digestRule = [
  programCase({ ...X64, ...WITHOUT_PREMAIN, name: 'elf-x64-no-premain' }, 'stripped', 'embedded-stripped'),
  programCase(
    { ...X64, ...WITHOUT_PREMAIN, name: 'elf-s390x-no-premain', target: 'elf-s390x', kind: 'probe' },
    'stripped',
    'embedded-stripped',
  ),
  programCase({ ...X64, name: 'elf-x64-bss-signature', flags: ['-DSIGNATURE_IN_BSS'] }),
  // No byte of this file can hold a digest.
  programCase({
    ...X64,
    ...WITHOUT_PREMAIN,
    name: 'elf-x64-no-slot',
    flags: ['-DSIGNATURE_IN_BSS'],
    outcome: 'fails',
  }),
  programCase(
    { ...X64, ...WITHOUT_PREMAIN, name: 'elf-x64-hole', flags: ['-DSIGNATURE_IN_RODATA'] },
    'embedded-stripped',
  ),
  programCase({
    ...X64,
    name: 'elf-x64-mangled',
    compiler: 'clang',
    sourceFlags: { [PREMAIN]: ['-xc++', '-fno-exceptions', '-DPREMAIN_AS_CXX'] },
  }),
  programCase(
    { ...X64, name: 'elf-x64-merged', linkFlags: linkerScript('merged-text-first') },
    'embedded-stripped',
  ),
  programCase({
    ...X64,
    name: 'elf-ppc-merged',
    target: 'elf-ppc',
    linkFlags: linkerScript('merged-rodata-first'),
  }),
  programCase({ ...X64, name: 'elf-thumb-notype', target: 'elf-thumb', flags: ['-DEDGE_LABEL_TYPE=notype'] }),
  programCase({ ...X64, name: 'elf-ppc-object', target: 'elf-ppc', flags: ['-DEDGE_LABEL_TYPE=object'] }),
];

/** A build whose constant changed after the digest was taken, with and without symbols. */
function staleCase(name: string, kind: Program['kind']): Case {
  return {
    name,
    async build(workshop) {
      const earlier = await buildProgram(workshop, { ...X64, name, kind });
      const program = { ...X64, name, kind, flags: ['-DLAST_SUBSTITUTE=19'] };
      const { entry, bytes } = (await buildProgram(workshop, program)).unpatched;
      const digest = earlier.unpatched.entry.modules[0]?.digest ?? '';
      const stale: Product = {
        entry: { ...entry, state: 'stale', command: [...entry.command, `# write ${digest} in the slot`] },
        bytes: overwritten(bytes, entry.modules[0]?.slotOffset ?? 0, Buffer.from(digest)),
      };
      const stripped = await transform(workshop, stale, (input, output) => ['strip', input, '-o', output], {
        name: `${name}.stripped`,
        symbols: 'none',
      });
      for (const each of [stale, stripped])
        (await runBytes(workshop, program, each.bytes)).expect('fails', name);
      return [stale, stripped];
    },
  };
}

/** The start-up code reads hex digits of either case. */
const upperCase: Case = {
  name: 'elf-x64-upper-case',
  async build(workshop) {
    const program = { ...X64, name: this.name, kind: 'probe' } as const;
    const { entry, bytes } = (await buildProgram(workshop, program)).unpatched;
    const digest = entry.modules[0]?.digest?.toUpperCase() ?? '';
    const embedded = overwritten(bytes, entry.modules[0]?.slotOffset ?? 0, Buffer.from(digest));
    (await runBytes(workshop, program, embedded)).expect('passes', this.name);
    const command = [...entry.command, `# write ${digest} in the slot`];
    return [{ entry: { ...entry, state: 'embedded', command }, bytes: embedded }];
  },
};

export const elfCases: Case[] = [
  ...everyCpu,
  ...libraries,
  ...digestRule,
  staleCase('elf-x64-stale', 'aware'),
  staleCase('elf-x64-probe-stale', 'probe'),
  upperCase,
];

const WITH_STATIC_LIBC: TargetName[] = [
  'elf-x64',
  'elf-x86',
  'elf-thumb',
  'elf-ppc64le',
  'elf-mips',
  'elf-s390x',
];

/** Too large to commit. */
export const largeElfCases: Case[] = [
  programCase({
    ...X64,
    name: 'elf-x64-many-sections',
    linker: 'lld',
    sources: ['many_sections.c', ...SOURCES],
  }),
  ...(['aware', 'probe'] as const).flatMap((kind) => [
    programCase(
      { ...X64, name: `elf-x64-${kind}-static-pie`, kind, type: 'static-pie' },
      'stripped',
      'embedded-stripped',
    ),
    ...WITH_STATIC_LIBC.map((target) =>
      programCase(
        { name: `${target}-${kind}-static-libc`, target, kind, type: 'static-libc' },
        'stripped',
        'embedded-stripped',
      ),
    ),
  ]),
];
