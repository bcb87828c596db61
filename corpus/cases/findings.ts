/** A case for each finding. Building it confirms that the program really fails, crashes or escapes. */
import { overwritten } from '../lib/layout.js';
import {
  buildProgram,
  compileProgram,
  describe,
  MODULE,
  PREMAIN,
  runBytes,
  type Program,
} from '../lib/program.js';
import { TARGETS } from '../lib/targets.js';
import { driver } from '../lib/toolchains.js';
import { programCase } from '../lib/twins.js';
import type { Case } from '../lib/workshop.js';
import { linkerScript, X64, X64_LIBRARY } from './elf.js';
import { ARM64 as APPLE_ARM64, X64 as APPLE_X64 } from './macho.js';
import { MINGW_X64, MOVABLE, MSVC_X64 } from './pe.js';

const NULL = { kind: 'probe', finding: 'null-reference-point', outcome: 'fails' } as const;
const REVERSED = {
  finding: 'reversed-range',
  outcome: 'crashes',
  sources: [...MODULE.toReversed(), PREMAIN, 'app.c'],
} as const;

const referencePoints = [
  programCase({ ...X64, ...NULL, name: 'elf-arm64-null', target: 'elf-arm64' }, 'stripped'),
  programCase({ ...X64, ...NULL, name: 'elf-riscv64-null', target: 'elf-riscv64' }),
  programCase(
    { ...X64_LIBRARY, ...NULL, name: 'elf-arm64-null-O0.so', target: 'elf-arm64', flags: ['-O0'] },
    'stripped',
  ),
  programCase(
    { ...MINGW_X64, name: 'pe-x64-truncated.exe', finding: 'truncated-reference-point', outcome: 'crashes' },
    'stripped',
  ),
  programCase({ ...X64, ...REVERSED, name: 'elf-x64-reversed' }),
  programCase(
    { ...X64_LIBRARY, ...REVERSED, name: 'elf-x86-reversed.so', target: 'elf-x86', kind: 'probe' },
    'stripped',
  ),
];

const RELOCATED = { finding: 'relocation-in-range', outcome: 'fails' } as const;
const pointerTo = (symbol: string): Pick<Program, 'sourceFlags'> => ({
  sourceFlags: { 'fips_module.c': [`-DPOINTER_IN_RODATA=${symbol}`] },
});
const OWN_POINTER = pointerTo('sha1_compress');
const ELF_POINTER = { ...X64_LIBRARY, ...RELOCATED, ...OWN_POINTER };
const TEXT_RELOCATIONS = '-Wl,-z,notext';

function android(name: string, target: Program['target'], packing: string): Case {
  const linkFlags = ['-nostdlib', TEXT_RELOCATIONS, `-Wl,--pack-dyn-relocs=${packing}`];
  return programCase({ ...ELF_POINTER, name, target, linker: 'lld', linkFlags, runner: 'unicorn' });
}

/** dyld writes only to data segments, so the constants have to lie in one. */
const IN_DATA_CONST = ['-rename_section', '__TEXT', '__const', '__DATA_CONST', '__const'];
const MACHO_POINTER = { ...APPLE_X64, ...RELOCATED, ...OWN_POINTER, linkFlags: IN_DATA_CONST };

const relocations = [
  programCase({ ...ELF_POINTER, name: 'elf-x64-rela.so', linkFlags: [TEXT_RELOCATIONS] }, 'stripped'),
  programCase({
    ...ELF_POINTER,
    ...pointerTo('write'),
    name: 'elf-ppc-import.so',
    target: 'elf-ppc',
    linkFlags: [TEXT_RELOCATIONS],
  }),
  programCase({
    ...X64_LIBRARY,
    ...RELOCATED,
    name: 'elf-x86-rel.so',
    target: 'elf-x86',
    flags: ['-fno-pic'],
    linkFlags: [TEXT_RELOCATIONS],
  }),
  programCase({
    ...ELF_POINTER,
    name: 'elf-x64-relr',
    type: 'pie',
    linker: 'lld',
    linkFlags: [TEXT_RELOCATIONS, '-Wl,-z,pack-relative-relocs'],
  }),
  android('elf-arm64-android-rela.so', 'elf-arm64', 'android'),
  android('elf-thumb-android-rel.so', 'elf-thumb', 'android'),
  android('elf-arm64-android-relr.so', 'elf-arm64', 'android+relr,--use-android-relr-tags'),
  programCase({ ...MSVC_X64, ...MOVABLE, ...OWN_POINTER, name: 'pe-x64-aslr.dll' }),
  programCase({ ...MINGW_X64, ...MOVABLE, name: 'pe-x86-mingw-aslr.exe', target: 'pe-x86-mingw' }),
  programCase({ ...MACHO_POINTER, name: 'macho-x64-rebase' }),
  programCase({ ...MACHO_POINTER, ...pointerTo('write'), name: 'macho-x64-bind' }),
  programCase({
    ...MACHO_POINTER,
    name: 'macho-x64-chained-rebase',
    linkFlags: [...IN_DATA_CONST, '-fixup_chains'],
  }),
];

const ESCAPES = { finding: 'code-outside-range', outcome: 'escapes' } as const;
const cipherWith = (...flags: string[]): Pick<Program, 'sourceFlags'> => ({
  sourceFlags: { 'fips_cipher.c': flags },
});

const escapedCode = [
  programCase({ ...X64, ...ESCAPES, ...cipherWith('-DCIPHER_TEMPERATURE=hot'), name: 'elf-x64-escaped' }),
  programCase({
    ...X64,
    ...ESCAPES,
    ...cipherWith('-DCIPHER_TEMPERATURE=cold'),
    name: 'elf-x64-escaped-cold',
    kind: 'probe',
  }),
  programCase({
    ...X64,
    ...ESCAPES,
    ...cipherWith('-flto'),
    name: 'elf-x64-escaped-lto',
    compiler: 'clang',
    linker: 'lld',
  }),
  programCase({
    ...{
      ...X64_LIBRARY,
      ...ESCAPES,
      ...cipherWith('-ffunction-sections'),
      name: 'elf-x64-escaped-reordered.so',
    },
    linker: 'lld',
    linkFlags: ['-Wl,--symbol-ordering-file=src/scripts/elf.order'],
  }),
  programCase({
    ...APPLE_X64,
    ...ESCAPES,
    name: 'macho-x64-escaped',
    linkFlags: ['-order_file', 'src/scripts/macho.order'],
  }),
  // Nothing but the start marker is hashed as text.
  programCase(
    { ...MSVC_X64, ...ESCAPES, name: 'pe-x64-escaped.dll', flags: ['-DCODE_UNGROUPED', '-DLARGE_TABLE'] },
    'embedded',
  ),
  // An ELFv1 function's address is that of its descriptor, so this hashes descriptors instead of code.
  programCase({ ...X64, ...ESCAPES, name: 'elf-ppc64-aware', target: 'elf-ppc64' }, 'embedded-stripped'),
];

const UNREADABLE = { finding: 'unreadable-range', outcome: 'crashes' } as const;

const memory = [
  programCase({
    ...{ ...X64, name: 'elf-x64-slot-in-range', finding: 'slot-in-range', outcome: 'fails' },
    sources: [...MODULE.toSpliced(-1, 0, PREMAIN), 'app.c'],
  }),
  programCase({
    ...X64,
    name: 'elf-x64-writable',
    finding: 'writable-in-range',
    outcome: 'fails',
    linkFlags: linkerScript('writable'),
  }),
  programCase({ ...X64, ...UNREADABLE, name: 'elf-x64-gap', linkFlags: linkerScript('gap') }),
  programCase({
    ...X64,
    ...UNREADABLE,
    name: 'elf-x64-execute-only',
    linkFlags: linkerScript('execute-only'),
    runner: 'unicorn',
  }),
  programCase({
    ...{
      ...X64_LIBRARY,
      ...UNREADABLE,
      name: 'elf-arm64-execute-only.so',
      target: 'elf-arm64',
      linker: 'lld',
    },
    linkFlags: ['-nostdlib', '-Wl,--execute-only'],
    runner: 'unicorn',
  }),
];

/** The right digest, patched in as the original tool does: without signing again. */
const staleSignature: Case = {
  name: 'macho-arm64-stale-signature',
  async build(workshop) {
    const program = { ...APPLE_ARM64, name: this.name };
    const { entry, bytes } = (await buildProgram(workshop, program)).unpatched;
    const digest = entry.modules[0]?.digest ?? '';
    const patched = overwritten(bytes, entry.modules[0]?.slotOffset ?? 0, Buffer.from(digest));
    (await runBytes(workshop, program, patched)).expect('refused', this.name);
    (await runBytes(workshop, program, patched, { ignoreSignature: true })).expect('passes', this.name);
    const command = [...entry.command, `# write ${digest} in the slot`];
    const changes = { state: 'embedded', finding: 'stale-signature', outcome: 'refused', command } as const;
    return [{ entry: { ...entry, ...changes }, bytes: patched }];
  },
};

/** Two DLLs that want the same addresses. The module passes alone, and fails if it is loaded second. */
const baseAddressClash: Case = {
  name: 'clash',
  async build(workshop) {
    const linkFlags = ['/base:0xfb00000', '/dynamicbase:no'];
    const program = { ...MSVC_X64, ...MOVABLE, ...OWN_POINTER, name: 'clash/module.dll', linkFlags };
    const { unpatched, embedded } = await buildProgram(workshop, program);

    const neighbour = {
      ...MSVC_X64,
      name: 'clash/neighbour.dll',
      sources: ['neighbour.c'],
      outcome: 'not-run',
    } as const;
    const objects = await compileProgram(workshop, neighbour);
    await workshop.step(
      'lld-link-19',
      '/dll',
      '/noentry',
      '/timestamp:0',
      ...linkFlags,
      ...objects,
      '/out:neighbour.dll',
    );
    const after = workshop.path('neighbour.dll');
    (await runBytes(workshop, program, embedded.bytes, { after })).expect('fails', 'after its neighbour');

    const command = [...unpatched.entry.command, ...embedded.entry.command];
    return [
      { entry: { ...unpatched.entry, state: 'embedded', command }, bytes: embedded.bytes },
      {
        entry: { ...(await describe(neighbour)), modules: [], command: workshop.takeSteps() },
        bytes: workshop.read('neighbour.dll'),
      },
    ];
  },
};

/** The module's objects joined into one, as `fipscanister.o` is. */
function canister(name: string, target: Program['target'], kind: Program['kind']): Case {
  return {
    name,
    async build(workshop) {
      // The Mach-O linker cannot join objects, so there they are joined before code is generated.
      const asBitcode = TARGETS[target].format === 'macho';
      const program: Program = {
        ...{ name, target, kind, type: 'object', sources: MODULE, flags: asBitcode ? ['-emit-llvm'] : [] },
        ...{ finding: 'unlinked-object', outcome: 'not-run' },
      };
      const objects = await compileProgram(workshop, program);
      if (asBitcode) {
        await workshop.step('llvm-link-19', ...objects, '-o', 'canister.bc');
        await workshop.step(...driver(program), '-c', 'canister.bc', '-o', name);
      } else {
        await workshop.step(`${TARGETS[target].triple}-ld`, '-r', ...objects, '-o', name);
      }
      const entry = { ...(await describe(program)), modules: [], command: workshop.takeSteps() };
      return [{ entry, bytes: workshop.read(name) }];
    },
  };
}

export const findingCases: Case[] = [
  ...referencePoints,
  ...relocations,
  ...escapedCode,
  ...memory,
  staleSignature,
  baseAddressClash,
  canister('elf-x64-canister.o', 'elf-x64', 'probe'),
  canister('elf-thumb-canister.o', 'elf-thumb', 'aware'),
  canister('macho-x64-canister.o', 'macho-x64', 'aware'),
  canister('pe-x64-canister.o', 'pe-x64-mingw', 'probe'),
];
