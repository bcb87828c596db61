import { basename } from 'node:path';
import { Layout, offsetOfOnly, overwritten } from './lib/layout.js';
import { describe, runBytes, type Built, type Program } from './lib/program.js';
import { TARGETS } from './lib/targets.js';
import { compilerCommand, link } from './lib/toolchains.js';
import type { Product, Workshop } from './lib/workshop.js';
import type { CorpusEntry, CorpusModule } from './manifest.js';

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

// These repeat what the C sources hold.
const ANCHOR = 'anchor of the corpus program';
const SPARE_BYTES = ['spare bytes among hashed code', 'spare bytes among hashed constants'];

/** The module as one relocatable ELF object. */
export const MODULE_OBJECT = 'bcm.o';
const MAP = 'module.map';

const hex = (address: bigint | number): string => `0x${address.toString(16)}`;
const byteList = (content: string): string => content.replace(/../g, '0x$&,').slice(0, -1);

/** The static form: the constants move into the text, the markers go round it, and the slot follows. */
async function buildStaticModule(workshop: Workshop, program: BoringProgram): Promise<void> {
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
async function buildSharedModule(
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

/** What an unpatched program says of its module when it is run, in link-time addresses. */
async function observe(workshop: Workshop, program: BoringProgram, bytes: Buffer): Promise<CorpusModule> {
  const { format, arch } = TARGETS[program.target];
  const transcript = await runBytes(workshop, program, bytes);
  transcript.expect('fails', 'unpatched');
  if (!transcript.finished.stdout.startsWith('FIPS integrity test'))
    throw new Error('an earlier check failed');
  const layout = await Layout.of(workshop.path(basename(program.name)), format);
  const slide = transcript.value('anchor') - layout.addressOf(offsetOfOnly(bytes, ANCHOR));
  const names = program.form === 'shared' ? ['text', 'rodata'] : ['text'];
  return {
    arch,
    digest: transcript.digest ?? null,
    ranges: names.map((name) => ({
      name,
      start: hex(transcript.value(name) - slide),
      end: hex(transcript.value(name, 1) - slide),
    })),
    slotOffset: layout.offsetOf(transcript.value('slot') - slide),
    slotEncoding: 'raw',
    spareOffsets: SPARE_BYTES.map((text) => offsetOfOnly(bytes, text)),
  };
}

/** Writes the digest of the run into the slot, without our tool. */
export function withDigest(workshop: Workshop, bytes: Buffer, { digest, slotOffset }: CorpusModule): Buffer {
  if (digest === null || slotOffset === null) throw new Error('the run showed no digest or no slot');
  workshop.note(`write ${digest} at offset ${slotOffset}`);
  return overwritten(bytes, slotOffset, Buffer.from(digest, 'hex'));
}

export function embeddedTwin(workshop: Workshop, entry: CorpusEntry, bytes: Buffer): Product {
  const twin = { name: `${entry.name}.embedded`, derivedFrom: entry.name, command: workshop.takeSteps() };
  return { entry: { ...entry, ...twin, state: 'embedded' }, bytes };
}

/** Builds a program, takes its digest and ranges from running it, and sees it pass with that digest. */
export async function buildBoringProgram(workshop: Workshop, program: BoringProgram): Promise<Built> {
  const { format, toolchain } = TARGETS[program.target];
  const bytes = await buildWithSlot(workshop, program, program.placeholder);
  const command = workshop.takeSteps();
  const map = toolchain === 'msvc' ? { linkerMap: workshop.read(MAP).toString() } : {};
  const module = await observe(workshop, program, bytes);
  const digest = module.digest ?? '';
  // Linking again also gives the right signature or checksum.
  const embedded =
    format === 'elf'
      ? withDigest(workshop, bytes, module)
      : await buildWithSlot(workshop, program, digest + program.placeholder.slice(digest.length));
  (await runBytes(workshop, program, embedded)).expect('passes', 'embedded');
  const entry: CorpusEntry = {
    ...(await describe(program)),
    scheme: 'boringssl',
    modules: [module],
    command,
    ...map,
  };
  return { program, unpatched: { entry, bytes }, embedded: embeddedTwin(workshop, entry, embedded) };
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
