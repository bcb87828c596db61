import { run } from '../lib/runners.js';
import type { Scenario } from '../lib/scenarios.js';
import { TARGETS, type TargetName } from '../lib/targets.js';
import { binaryTool, compilerCommand, driver, link, type Build, type Linker } from '../lib/toolchains.js';
import { Transcript } from '../lib/transcript.js';
import type { Workshop } from '../lib/workshop.js';
import type { Verdict } from '../scenario.js';

/** A canister, a program that is linked from it, and near misses: they pass their own check, but are other code. */

const EDGES = ['openssl/fips_start.c', 'openssl/fips_end.c'];
const BODY = ['openssl/fips_module.c', 'openssl/fips_cipher.c', 'canister/services.c', 'canister/steps.c'];
const MEMBERS = ['fips_start.o', 'fips_module.o', 'fips_cipher.o', 'services.o', 'steps.o', 'fips_end.o'];

const NEAR_MISSES = {
  'other-call': ['canister/services.c', '-DSECOND_STEP=fips_step_up'],
  'other-import': ['canister/services.c', '-DLAST_OUTPUT=_exit'],
  'other-pointer': ['canister/services.c', '-DSECOND_METHOD=fips_step_up'],
  'other-constant': ['canister/steps.c', '-DSTEP=78'],
} as const;
type NearMiss = keyof typeof NEAR_MISSES;

const MATCHES = { 'canister-match': 'info' } as const;
const DIFFERS = { 'canister-differs': 'error' } as const;

const canisterName = ({ target }: Build): string =>
  ({ linux: 'fipscanister.o', mingw: 'fipscanister.o', apple: 'fipscanister.a', msvc: 'fipscanister.lib' })[
    TARGETS[target].toolchain
  ];

/** Returns what a program is then linked from. LLVM's linkers for Mach-O and PE cannot merge objects. */
async function pack(workshop: Workshop, build: Build, name: string): Promise<string[]> {
  if (name.endsWith('.o')) await workshop.step(...driver(build), '-nostdlib', '-r', ...MEMBERS, '-o', name);
  else if (name.endsWith('.lib')) await workshop.step('llvm-lib-19', `/out:${name}`, ...MEMBERS);
  else await workshop.step('llvm-ar-19', 'rcsD', name, ...MEMBERS);
  return name.endsWith('.o') ? [name] : MEMBERS;
}

/** Links twice, as fipsld does, and returns the verdict of a run that passed. */
async function linkAndRun(
  workshop: Workshop,
  build: Build,
  module: string[],
  name: string,
): Promise<Verdict> {
  const isPe = TARGETS[build.target].format === 'pe';
  const file = isPe ? `${name}.${build.type === 'shared' ? 'dll' : 'exe'}` : name;
  const runnable = { ...build, ...(isPe && { runner: 'unicorn' }) };
  const once = async (...flags: string[]): Promise<Transcript> => {
    const premain = await workshop.compile(compilerCommand(build, ...flags), ['openssl/fips_premain.c']);
    await link(workshop, build, [...module, ...premain, 'app.o'], file);
    return new Transcript(await run(workshop.path(file), runnable));
  };
  const { digest = null } = await once();
  (await once(`-DHMAC_SHA1_SIG="${digest}"`)).expect('passes', file);
  const verdict = { file, statuses: ['valid'], digests: [digest] };
  if (build.target !== 'pe-arm-msvc') return { ...verdict, run: 'passes' };
  // Its code holds whole addresses, and Windows on ARM has no images at a fixed one.
  new Transcript(await run(workshop.path(file), runnable, { moved: true })).expect('fails', 'moved');
  return { ...verdict, run: 'fails-when-moved', findings: { 'relocation-in-range': 'error' } };
}

/** Linking from the canister itself is the cure of canister-differs. */
async function buildOriginal(workshop: Workshop, build: Build): Promise<Verdict> {
  // On ppc64 ELFv1 a function's address is not that of its code.
  await workshop.compile(
    compilerCommand(build, ...(build.target === 'elf-ppc64' ? [] : ['-DEDGE_AWARE'])),
    EDGES,
  );
  await workshop.compile(compilerCommand(build), [...BODY, 'openssl/app.c']);
  const canister = canisterName(build);
  const verdict = await linkAndRun(workshop, build, await pack(workshop, build, canister), 'app');
  return { ...verdict, options: { canister }, findings: { ...verdict.findings, ...MATCHES } };
}

async function buildNearMiss(workshop: Workshop, build: Build, miss: NearMiss): Promise<Verdict> {
  const [source, flag] = NEAR_MISSES[miss];
  const canister = canisterName(build);
  await workshop.compile(compilerCommand(build, flag), [source]);
  const verdict = await linkAndRun(workshop, build, await pack(workshop, build, `${miss}-${canister}`), miss);
  await workshop.compile(compilerCommand(build), [source]);
  return { ...verdict, options: { canister }, findings: { ...verdict.findings, ...DIFFERS } };
}

function scenario(name: string, build: Build, misses: readonly NearMiss[], wide = false): Scenario {
  return {
    name: `canister-${name}`,
    wide,
    async build(workshop) {
      const verdicts = [await buildOriginal(workshop, build)];
      for (const miss of misses) verdicts.push(await buildNearMiss(workshop, build, miss));
      return { verdicts, companions: [canisterName(build)] };
    },
  };
}

/** The second verdict is the cure of canister-unnamed-targets. */
const strippedStatic: Scenario = {
  name: 'canister-stripped-static',
  async build(workshop) {
    const build: Build = { target: 'elf-x64', type: 'static' };
    const named = await buildOriginal(workshop, build);
    const changed = await buildNearMiss(workshop, build, 'other-import');
    for (const file of ['app', 'other-import']) {
      await workshop.step(binaryTool(build, 'strip'), file, '-o', `${file}.stripped`);
      new Transcript(await run(workshop.path(`${file}.stripped`), build)).expect('passes', file);
    }
    const stripped = { ...named, file: 'app.stripped' };
    return {
      verdicts: [
        { ...stripped, findings: { ...MATCHES, 'canister-unnamed-targets': 'warning' } },
        { ...stripped, options: { ...named.options, symbols: 'app' } },
        { ...changed, file: 'other-import.stripped' },
      ],
      companions: ['app', canisterName(build)],
    };
  },
};

const of = (target: TargetName, type: Build['type'], linker?: Linker): Build => ({
  target,
  type,
  ...(linker && { linker }),
});

/** Each brings rewrites of its own. */
const KEPT: Readonly<Record<string, Build>> = {
  x86: { ...of('elf-x86', 'exe'), flags: ['-fPIC'] },
  arm: of('elf-arm', 'shared', 'gold'),
  thumb: of('elf-thumb', 'exe', 'lld'),
  arm64: { ...of('elf-arm64', 'pie', 'lld'), flags: ['-fPIC'] },
  ppc: of('elf-ppc', 'shared'),
  ppc64: { ...of('elf-ppc64', 'pie'), linkFlags: ['-Wl,--plt-thread-safe'] },
  ppc64le: of('elf-ppc64le', 'exe'),
  mips: of('elf-mips', 'pie'),
  mips64el: of('elf-mips64el', 'shared'),
  s390x: { ...of('elf-s390x', 'pie'), flags: ['-fPIC'] },
  sparc64: of('elf-sparc64', 'pie'),
  'macho-x64': of('macho-x64', 'pie'),
  'macho-arm64': of('macho-arm64', 'pie'),
  'pe-x64': of('pe-x64-msvc', 'shared'),
  'pe-arm': of('pe-arm-msvc', 'shared'),
  'pe-arm64': of('pe-arm64-msvc', 'shared'),
  'pe-x86-mingw': {
    ...of('pe-x86-mingw', 'static'),
    linkFlags: ['-Wl,--disable-dynamicbase,--disable-reloc-section'],
  },
};

const WIDE: Readonly<Record<string, Build>> = {
  'x64-gold': of('elf-x64', 'exe', 'gold'),
  'x64-lld': { ...of('elf-x64', 'shared', 'lld'), flags: ['-fno-plt'] },
  'x64-mold': { ...of('elf-x64', 'static-libc', 'mold'), flags: ['-fPIC'] },
  'x86-lld': of('elf-x86', 'shared', 'lld'),
  'arm64-mold': of('elf-arm64', 'shared', 'mold'),
  'ppc-fixed': of('elf-ppc', 'exe'),
  'ppc64le-lld': of('elf-ppc64le', 'pie', 'lld'),
  'mips-fixed': of('elf-mips', 'exe'),
  sparc: of('elf-sparc', 'static'),
  'sparc64-fixed': of('elf-sparc64', 'exe'),
  'pe-x86': { ...of('pe-x86-msvc', 'static'), linkFlags: ['/fixed'] },
};

export const scenarios: Scenario[] = [
  scenario('x64', { ...of('elf-x64', 'pie'), flags: ['-fPIC'] }, Object.keys(NEAR_MISSES) as NearMiss[]),
  strippedStatic,
  ...Object.entries(KEPT).map(([name, build]) => scenario(name, build, ['other-call'])),
  ...Object.entries(WIDE).map(([name, build]) => scenario(name, build, ['other-import'], true)),
];
