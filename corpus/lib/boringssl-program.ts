import { basename } from 'node:path';
import { offsetOfOnly, type Layout } from './layout.js';
import type { Built, Program } from './program.js';
import { buildRawSlotProgram, byteList, hex, SPARE_BYTES } from './raw-slot.js';
import { TARGETS } from './targets.js';
import { compilerCommand, link } from './toolchains.js';
import type { Workshop } from './workshop.js';
import type { CorpusModule } from '../manifest.js';

/** A program or library around our module of the BoringSSL kind. */
export interface BoringProgram extends Program {
  readonly form: 'static' | 'shared';
  /** The slot's first content, in hex. */
  readonly placeholder: string;
  /** ELF: keep the shared form's markers out of the dynamic symbols. */
  readonly hidesMarkers?: boolean;
}

export const SHORT_PLACEHOLDER = 'ae2cea2abda6f3ec977f9bf6949afc836827cba0a09f6b6fde52cde2cdff3180';
export const LONG_PLACEHOLDER = `${SHORT_PLACEHOLDER}a2d4c3660fc26a7bf4be39a2d725db2198e9d553bf5c320683340c658952bd1f`;

/** The module as one relocatable ELF object. */
export const MODULE_OBJECT = 'bcm.o';
const MAP = 'module.map';

/** The static form: the constants move into the text, the markers go round it, and the slot follows. */
export async function buildStaticModule(workshop: Workshop, program: BoringProgram): Promise<void> {
  await workshop.step(
    ...compilerCommand(program, '-fPIC', ...(program.flags ?? [])),
    '-S',
    'src/boringssl/module.c',
  );
  const code = workshop.read('module.s').toString();
  const lines = [
    ...['.text', '.balign 64', 'BORINGSSL_bcm_text_start:'],
    code.replace(/^\s*\.section\s+"?\.rodata.*$/gm, '.text'),
    ...['.text', '.balign 4', 'BORINGSSL_bcm_text_end:', '.fill 40'],
    '.type BORINGSSL_bcm_text_hash, %object',
    `.size BORINGSSL_bcm_text_hash, ${program.placeholder.length / 2}`,
    'BORINGSSL_bcm_text_hash:',
    `.byte ${byteList(program.placeholder)}\n`,
  ];
  workshop.write('bcm.s', lines.join('\n'));
  workshop.note('bcm.s is module.s with its constants in .text, between the markers, and then the slot');
  await workshop.step(...compilerCommand(program), '-w', '-c', 'bcm.s', '-o', MODULE_OBJECT);
}

/** Returns the module's objects in link order. */
export async function buildSharedModule(
  workshop: Workshop,
  program: BoringProgram,
  slot: string,
): Promise<string[]> {
  const { format, triple } = TARGETS[program.target];
  const compile = (names: string[], ...flags: string[]): Promise<string[]> =>
    workshop.compile(
      compilerCommand(program, ...flags),
      names.map((name) => `boringssl/${name}.c`),
    );
  const flags = ['-DSHARED_FORM', ...(program.hidesMarkers ? ['-DHIDDEN_MARKERS'] : [])];
  const objects = await compile(format === 'elf' ? ['module'] : ['start', 'module', 'end'], ...flags);
  const support = await compile(['slot'], `-DSLOT_BYTES=${byteList(slot)}`);
  if (format !== 'elf') return [...objects, ...support];
  await workshop.step(
    `${triple}-ld`,
    '-r',
    '-T',
    'src/boringssl/shared.lds',
    ...objects,
    '-o',
    MODULE_OBJECT,
  );
  return [MODULE_OBJECT, ...support];
}

/** Links the application to a module's objects, and returns the result. */
export async function linkApplication(
  workshop: Workshop,
  program: BoringProgram,
  objects: string[],
): Promise<Buffer> {
  const application = await workshop.compile(compilerCommand(program), ['boringssl/app.c']);
  const output = basename(program.name);
  const mapFlags = TARGETS[program.target].toolchain === 'msvc' ? [`/map:${MAP}`] : [];
  const linkFlags = [...(program.linkFlags ?? []), ...mapFlags];
  await link(workshop, { ...program, linkFlags }, [...application, ...objects], output);
  return workshop.read(output);
}

async function buildWithSlot(workshop: Workshop, program: BoringProgram, slot: string): Promise<Buffer> {
  if (program.form === 'shared')
    return linkApplication(workshop, program, await buildSharedModule(workshop, program, slot));
  await buildStaticModule(workshop, program);
  return linkApplication(workshop, program, [MODULE_OBJECT]);
}

export async function buildBoringProgram(workshop: Workshop, program: BoringProgram): Promise<Built> {
  const built = await buildRawSlotProgram(workshop, program, {
    scheme: 'boringssl',
    rangeNames: program.form === 'shared' ? ['text', 'rodata'] : ['text'],
    placeholder: program.placeholder,
    failureMessage: 'FIPS integrity test',
    buildWithSlot: (slot) => buildWithSlot(workshop, program, slot),
  });
  if (TARGETS[program.target].toolchain !== 'msvc') return built;
  const { entry, bytes } = built.unpatched;
  return { ...built, unpatched: { entry: { ...entry, linkerMap: workshop.read(MAP).toString() }, bytes } };
}

/** Where a linked program's static module lies in its object, whose addresses are file offsets. */
export function moduleInObject(
  linked: Buffer,
  module: CorpusModule,
  layout: Layout,
  object: Buffer,
): CorpusModule {
  const [spare = ''] = SPARE_BYTES;
  const shift = offsetOfOnly(object, spare) - offsetOfOnly(linked, spare);
  const place = (address: string): string => hex((layout.offsetOf(BigInt(address)) ?? NaN) + shift);
  return {
    ...module,
    ranges: module.ranges.map(({ name, start, end }) => ({ name, start: place(start), end: place(end) })),
    slotOffset: offsetOfOnly(object, Buffer.from(SHORT_PLACEHOLDER, 'hex')),
    spareOffsets: SPARE_BYTES.map((text) => offsetOfOnly(object, text)),
  };
}
