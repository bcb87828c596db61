import {
  buildBoringProgram,
  linkApplication,
  LONG_PLACEHOLDER,
  MODULE_OBJECT,
  moduleInObject,
  SHORT_PLACEHOLDER,
  type BoringProgram,
} from '../lib/boringssl-program.js';
import { MOVABLE } from './pe.js';
import { Layout, offsetOfOnly } from '../lib/layout.js';
import { runBytes } from '../lib/program.js';
import { embeddedTwin, withDigest } from '../lib/raw-slot.js';
import { binaryTool } from '../lib/toolchains.js';
import { makeTwin, type Twin } from '../lib/twins.js';
import type { Case, Product, Workshop } from '../lib/workshop.js';

const X64 = { kind: 'aware', target: 'elf-x64', placeholder: SHORT_PLACEHOLDER } as const;
const STATIC = { ...X64, form: 'static', type: 'static' } as const;
const SHARED = { ...X64, form: 'shared', type: 'shared' } as const;
const SHA512 = { flags: ['-DUSE_SHA512'], placeholder: LONG_PLACEHOLDER };
/** As in a real static module, `adr` reaches the constants, so the text needs no relocation. */
const STATIC_ARM64 = { ...STATIC, target: 'elf-arm64', flags: ['-mcmodel=tiny'] } as const;
const LLVM = { compiler: 'clang', linker: 'lld' } as const;
/** With no UUID, which hashes the content, the second link differs only in the slot and its page's hash. */
const APPLE = { ...SHARED, linkFlags: ['-no_uuid'] };

/** What an unpatched file cannot tell. */
function withAssumption(program: BoringProgram, { entry, bytes }: Product): Product {
  const isBigEndian = program.form === 'shared' && ['elf-ppc', 'elf-s390x'].includes(program.target);
  const assumption = isBigEndian ? 'length-order-assumed' : entry.finding;
  const finding = program.placeholder === LONG_PLACEHOLDER ? 'hash-assumed' : assumption;
  return { entry: entry.state === 'unpatched' ? { ...entry, finding } : entry, bytes };
}

function programCase(program: BoringProgram, ...twins: Twin[]): Case {
  return {
    name: program.name,
    async build(workshop) {
      const built = await buildBoringProgram(workshop, program);
      const products = [built.unpatched];
      for (const twin of twins) {
        const { entry, bytes } = await makeTwin(workshop, built, twin);
        const hasNoMarkers = program.hidesMarkers && entry.symbols === 'dynamic';
        products.push({ entry: hasNoMarkers ? { ...entry, symbols: 'none' } : entry, bytes });
      }
      return products.map((product) => withAssumption(program, product));
    },
  };
}

/** No tool can tell this module's digest while it is unpatched, so only the patched file is kept. */
function embeddedOnlyCase(program: BoringProgram): Case {
  return {
    name: program.name,
    async build(workshop) {
      const { unpatched, embedded } = await buildBoringProgram(workshop, program);
      const command = [...unpatched.entry.command, ...embedded.entry.command];
      return [{ entry: { ...unpatched.entry, state: 'embedded', command }, bytes: embedded.bytes }];
    },
  };
}

/** Like Go's newer `.syso` files, it keeps only the symbols that a link needs. */
async function withoutMarkers(
  workshop: Workshop,
  program: BoringProgram,
  { entry, bytes }: Product,
): Promise<Product> {
  const name = `${entry.name}-stripped`;
  workshop.write(entry.name, bytes);
  await workshop.step(binaryTool(program, 'objcopy'), '--strip-unneeded', entry.name, name);
  const stripped = workshop.read(name);
  const digest = Buffer.from(entry.modules[0]?.digest ?? '', 'hex');
  if (offsetOfOnly(stripped, digest) !== offsetOfOnly(bytes, digest))
    throw new Error('stripping moved the text');
  const command = [...entry.command, ...workshop.takeSteps()];
  return { entry: { ...entry, name, symbols: 'none', command }, bytes: stripped };
}

/** A static module is patched as an object. A program that is linked from it then has to pass. */
function objectCase(program: BoringProgram): Case {
  return {
    name: program.name,
    async build(workshop) {
      const linked = (await buildBoringProgram(workshop, program)).unpatched;
      const bytes = workshop.read(MODULE_OBJECT);
      const layout = await Layout.of(workshop.path(program.name), 'elf');
      const modules = linked.entry.modules.map((module) =>
        moduleInObject(linked.bytes, module, layout, bytes),
      );
      const entry = { ...linked.entry, type: 'object', modules, outcome: 'not-run' } as const;
      const patched = modules.reduce((object, module) => withDigest(workshop, object, module), bytes);
      const embedded = embeddedTwin(workshop, entry, patched);
      const stripped = await withoutMarkers(workshop, program, embedded);
      workshop.write(MODULE_OBJECT, stripped.bytes);
      const relinked = await linkApplication(workshop, program, [MODULE_OBJECT]);
      (await runBytes(workshop, program, relinked)).expect('passes', 'linked from the patched object');
      return [withAssumption(program, { entry, bytes }), embedded, stripped];
    },
  };
}

/** The shared form's object is full of relocations, so it has no digest yet. */
function unlinkedCase(program: BoringProgram): Case {
  return {
    name: program.name,
    async build(workshop) {
      const { entry } = (await buildBoringProgram(workshop, program)).unpatched;
      const changes = {
        type: 'object',
        modules: [],
        finding: 'unlinked-object',
        outcome: 'not-run',
      } as const;
      return [{ entry: { ...entry, ...changes }, bytes: workshop.read(MODULE_OBJECT) }];
    },
  };
}

export const boringsslCases: Case[] = [
  programCase(
    { ...STATIC, name: 'bssl-x64-static' },
    'embedded',
    'stripped',
    'embedded-stripped',
    'embedded-bare',
  ),
  programCase({ ...STATIC, ...SHA512, name: 'bssl-x64-static-sha512' }, 'embedded', 'embedded-stripped'),
  programCase(
    { ...STATIC, ...LLVM, name: 'bssl-x64-static-O0', type: 'pie', flags: ['-O0'] },
    'embedded-stripped',
  ),
  programCase({ ...STATIC_ARM64, name: 'bssl-arm64-static' }, 'embedded-stripped'),
  programCase(
    { ...STATIC, ...SHA512, name: 'bssl-ppc64le-static-sha512', target: 'elf-ppc64le' },
    'embedded',
  ),
  programCase({ ...STATIC, name: 'bssl-s390x-static', target: 'elf-s390x' }),

  objectCase({ ...STATIC, name: 'bssl-x64-static.o' }),
  objectCase({
    ...STATIC_ARM64,
    ...SHA512,
    name: 'bssl-arm64-static-sha512.o',
    flags: ['-mcmodel=tiny', '-DUSE_SHA512'],
  }),
  unlinkedCase({ ...SHARED, name: 'bssl-x64-shared.o' }),

  programCase(
    { ...SHARED, name: 'bssl-x64.so' },
    'embedded',
    'stripped',
    'embedded-stripped',
    'embedded-bare',
  ),
  programCase({ ...SHARED, ...SHA512, name: 'bssl-x64-sha512.so' }, 'embedded', 'embedded-stripped'),
  programCase({ ...SHARED, name: 'bssl-x64-accessor.so', flags: ['-DHAS_ACCESSOR'] }, 'embedded-stripped'),
  programCase(
    { ...SHARED, name: 'bssl-x64-hidden.so', hidesMarkers: true },
    'stripped',
    'embedded-stripped',
    'embedded-bare',
  ),
  programCase(
    { ...SHARED, ...LLVM, name: 'bssl-arm64-hidden.so', target: 'elf-arm64', hidesMarkers: true },
    'embedded-stripped',
  ),
  // As on Android: SHA-256 in a slot of 64 bytes.
  ...(['arm64', 'thumb', 'x86'] as const).map((cpu) =>
    programCase(
      {
        ...SHARED,
        ...LLVM,
        name: `bssl-${cpu}-long-slot.so`,
        target: `elf-${cpu}`,
        placeholder: LONG_PLACEHOLDER,
      },
      'embedded-stripped',
    ),
  ),
  programCase({ ...SHARED, name: 'bssl-ppc.so', target: 'elf-ppc' }, 'embedded-stripped'),
  embeddedOnlyCase({
    ...SHARED,
    name: 'bssl-s390x-host-order.so',
    target: 'elf-s390x',
    flags: ['-DHOST_ORDER_LENGTHS'],
  }),

  programCase({ ...APPLE, name: 'bssl-macho-x64.dylib', target: 'macho-x64' }, 'embedded-stripped'),
  programCase({ ...APPLE, name: 'bssl-macho-arm64.dylib', target: 'macho-arm64' }, 'embedded'),
  programCase(
    {
      ...APPLE,
      name: 'bssl-macho-arm64',
      target: 'macho-arm64',
      type: 'pie',
      linkFlags: ['-no_uuid', '-no_exported_symbols'],
    },
    'embedded-stripped',
  ),

  programCase(
    { ...SHARED, name: 'bssl-pe-x64.dll', target: 'pe-x64-msvc', linkFlags: ['/release'] },
    'embedded',
  ),
  programCase({ ...SHARED, name: 'bssl-pe-arm64.dll', target: 'pe-arm64-msvc' }, 'embedded'),
  programCase(
    { ...SHARED, name: 'bssl-pe-x86.exe', target: 'pe-x86-msvc', type: 'static', linkFlags: ['/fixed'] },
    'embedded',
  ),
  programCase({ ...SHARED, ...MOVABLE, name: 'bssl-pe-x86-aslr.dll', target: 'pe-x86-msvc' }, 'embedded'),
];

/** The search with no symbols, over compilers, linkers and optimisation levels. Not committed. */
export function boringsslMatrix(): Case[] {
  const forms = [
    { ...STATIC, type: 'pie', label: 'static' },
    { ...SHARED, hidesMarkers: true, label: 'hidden' },
    { ...SHARED, label: 'exported' },
  ] as const;
  const tools = [{ compiler: 'gcc', linker: 'bfd' }, LLVM] as const;
  return (['elf-x64', 'elf-arm64'] as const).flatMap((target) =>
    forms.flatMap((form) =>
      tools.flatMap((tool) =>
        ['-O0', '-Os', '-O3'].map((level) => {
          const name = `bssl-matrix/${target}-${form.label}-${tool.compiler}${level}`;
          return programCase({ ...form, ...tool, target, name, flags: [level] }, 'embedded-stripped');
        }),
      ),
    ),
  );
}
