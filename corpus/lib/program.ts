import { createHmac } from 'node:crypto';
import { basename } from 'node:path';
import type { CorpusEntry, CorpusModule, Outcome } from '../manifest.js';
import { Layout, offsetOfOnly, overwritten, withBitFlipped } from './layout.js';
import { run, runnerName, type RunOptions } from './runners.js';
import { TARGETS } from './targets.js';
import { compilerCommand, compilerVersion, link, type Build } from './toolchains.js';
import { Transcript } from './transcript.js';
import type { Product, Workshop } from './workshop.js';

/** A program or library around our module of the OpenSSL kind. */
export interface Program extends Build {
  readonly name: string;
  readonly kind: CorpusEntry['kind'];
  /** The sources in link order, relative to `src/openssl`. */
  readonly sources?: readonly string[];
  /** Further flags for single sources. */
  readonly sourceFlags?: Readonly<Record<string, readonly string[]>>;
  readonly runner?: 'unicorn';
  readonly finding?: string;
  /** What has to happen when it is run with its digest embedded. By default it passes. */
  readonly outcome?: Outcome;
}

/** A program that has been built and run. */
export interface Built {
  readonly program: Program;
  readonly unpatched: Product;
  /** The same file with the digest of its run in the slot. */
  readonly embedded: Product;
}

export const MODULE = ['fips_start.c', 'fips_module.c', 'fips_cipher.c', 'fips_end.c'];
export const PREMAIN = 'fips_premain.c';
export const SOURCES = [...MODULE, PREMAIN, 'app.c'];

// These repeat what the C sources hold.
const PLACEHOLDER = '?have to make sure this string is unique';
const ANCHOR = 'anchor of the corpus program';
const SPARE_BYTES = ['spare bytes among hashed code', 'spare bytes among hashed constants'];
const HMAC_KEY = 'etaonrishdlcupfm';
/** The cipher's constant as x86 holds it, and the half that a big-endian PowerPC instruction holds. */
const ROUND_KEY = { x86: Buffer.from('1eaba15c', 'hex'), ppc: Buffer.from('ab1e', 'hex') };

/** Gets a program that prints no digest past its start-up code. */
const ANY_DIGEST = '1'.repeat(40);

const hex = (address: bigint): string => `0x${address.toString(16)}`;

/** Compiles the sources and returns the objects in link order. */
export async function compileProgram(workshop: Workshop, program: Program): Promise<string[]> {
  const { sources = SOURCES, sourceFlags = {}, kind } = program;
  const edges = sources.filter((source) => /^fips_(start|end)/.test(source));
  const groups = new Map<string, { flags: string[]; sources: string[] }>();
  for (const source of sources) {
    const aware = kind === 'aware' && edges.includes(source);
    const flags = [...(aware ? ['-DEDGE_AWARE'] : []), ...(sourceFlags[source] ?? [])];
    const group = groups.get(flags.join()) ?? { flags, sources: [] };
    group.sources.push(`openssl/${source}`);
    groups.set(flags.join(), group);
  }
  for (const group of groups.values()) {
    await workshop.compile(compilerCommand(program, ...group.flags), group.sources);
  }
  return sources.map((source) => source.replace(/\.\w+$/, '.o'));
}

export async function runBytes(
  workshop: Workshop,
  program: Program,
  bytes: Buffer,
  options?: RunOptions,
): Promise<Transcript> {
  const name = `run/${basename(program.name)}`;
  workshop.write(name, bytes);
  return new Transcript(await run(workshop.path(name), program, options));
}

/** What a run reported, in link-time addresses. */
class Observation {
  private readonly slide: bigint;

  constructor(
    private readonly transcript: Transcript,
    private readonly bytes: Buffer,
    private readonly layout: Layout,
  ) {
    this.slide = transcript.value('anchor') - layout.addressOf(offsetOfOnly(bytes, ANCHOR));
  }

  private address(label: string, column = 0): bigint {
    return this.transcript.value(label, column) - this.slide;
  }

  get signatureOffset(): number | null {
    return this.layout.offsetOf(this.address('signature'));
  }

  get ranges(): CorpusModule['ranges'] {
    if (this.layout.offsetOf(this.address('text')) === null || this.transcript.value('text') === 0n)
      return [];
    return ['text', 'rodata'].map((name) => ({
      name,
      start: hex(this.address(name)),
      end: hex(this.address(name, 1)),
    }));
  }

  /** The file offsets of the spans that the module hashed. */
  private get spans(): [number, number][] {
    return this.transcript.rows('span').map(([start = 0n, end = 0n]) => {
      const offset = this.layout.offsetOf(start - this.slide) ?? 0;
      return [offset, offset + Number(end - start)];
    });
  }

  get spareOffsets(): number[] {
    return SPARE_BYTES.map((text) => offsetOfOnly(this.bytes, text)).filter((offset) =>
      this.spans.some(([start, end]) => start <= offset && offset < end),
    );
  }

  /** The digest if the loader changed nothing: the best that any tool could embed. */
  get digestOfFile(): string {
    const hmac = createHmac('sha1', HMAC_KEY);
    for (const [start, end] of this.spans) hmac.update(this.bytes.subarray(start, end));
    return hmac.digest('hex');
  }
}

/** Runs the embedded program, and tries what its intended outcome says will break or escape. */
async function confirmOutcome(workshop: Workshop, program: Program, embedded: Buffer): Promise<void> {
  const { outcome = 'passes' } = program;
  const plain = await runBytes(workshop, program, embedded);
  plain.expect(outcome === 'fails' || outcome === 'crashes' ? outcome : 'passes', 'embedded');
  if (outcome === 'fails-when-moved') {
    (await runBytes(workshop, program, embedded, { moved: true })).expect('fails', 'moved');
  }
  if (outcome === 'escapes') {
    const key = program.target === 'elf-ppc64' ? ROUND_KEY.ppc : ROUND_KEY.x86;
    const tampered = withBitFlipped(embedded, offsetOfOnly(embedded, key));
    const after = await runBytes(workshop, program, tampered, { ignoreSignature: true });
    after.expect('passes', 'with another round key');
    if (after.value('service') === plain.value('service')) throw new Error('the round key had no effect');
  }
}

/** Puts a digest in the slot, without our tool. */
async function embed(
  workshop: Workshop,
  program: Program,
  bytes: Buffer,
  { slotOffset, slotEncoding }: CorpusModule,
  digest: string,
  objects: readonly string[],
): Promise<Buffer> {
  if (slotOffset === null) return bytes;
  if (slotEncoding === 'raw' || TARGETS[program.target].format === 'elf') {
    workshop.note(`write ${digest} at offset ${slotOffset}`);
    return overwritten(bytes, slotOffset, Buffer.from(digest, slotEncoding === 'raw' ? 'hex' : 'latin1'));
  }
  // Linking again, as the original tools do, also gives the right signature or checksum.
  const flags = [...(program.sourceFlags?.[PREMAIN] ?? []), `-DHMAC_SHA1_SIG="${digest}"`];
  await workshop.compile(compilerCommand(program, ...flags), [`openssl/${PREMAIN}`]);
  await link(workshop, program, objects, basename(program.name));
  return workshop.read(basename(program.name));
}

export async function describe(program: Program): Promise<Omit<CorpusEntry, 'modules' | 'command'>> {
  const { name, kind, target, type, finding = null, outcome = 'passes', linkFlags = [] } = program;
  const { format, toolchain } = TARGETS[target];
  const hasSymbols = toolchain !== 'msvc' || type === 'object' || linkFlags.includes('/debug:symtab');
  return {
    ...{ name, scheme: 'openssl-fips', format, kind, target, type, state: 'unpatched' },
    ...{ symbols: hasSymbols ? 'all' : 'none', finding, outcome },
    compiler: await compilerVersion(program),
    runner: outcome === 'not-run' ? 'none' : runnerName(program),
  };
}

/** Builds a program, takes its digest and ranges from running it, and confirms its outcome. */
export async function buildProgram(workshop: Workshop, program: Program): Promise<Built> {
  const { format, arch } = TARGETS[program.target];
  const output = basename(program.name);
  const objects = await compileProgram(workshop, program);
  await link(workshop, program, objects, output);
  const command = workshop.takeSteps();
  const bytes = workshop.read(output);

  // Unpatched, the start-up code prints the digest and exits. With any digest, the application reports.
  const first = await runBytes(workshop, program, bytes);
  const textSlot = (program.sources ?? SOURCES).includes(PREMAIN) ? offsetOfOnly(bytes, PLACEHOLDER) : null;
  const started = textSlot === null ? bytes : overwritten(bytes, textSlot, Buffer.from(ANY_DIGEST));
  const report =
    textSlot === null ? first : await runBytes(workshop, program, started, { ignoreSignature: true });
  const seen = new Observation(report, bytes, await Layout.of(workshop.path(output), format));

  const dependsOnLoader = program.finding === 'relocation-in-range' && program.outcome === 'fails';
  const module: CorpusModule = {
    arch,
    digest: dependsOnLoader ? null : (first.digest ?? null),
    ranges: seen.ranges,
    slotOffset: textSlot ?? seen.signatureOffset,
    slotEncoding: textSlot === null ? 'raw' : 'hex',
    spareOffsets: seen.spareOffsets,
  };
  const digest = dependsOnLoader ? seen.digestOfFile : (first.digest ?? ANY_DIGEST);
  const embedded = await embed(workshop, program, bytes, module, digest, objects);
  await confirmOutcome(workshop, program, embedded);

  const entry = { ...(await describe(program)), modules: [module], command };
  const twin = { name: `${entry.name}.embedded`, derivedFrom: entry.name, command: workshop.takeSteps() };
  return {
    program,
    unpatched: { entry, bytes },
    embedded: { entry: { ...entry, ...twin, state: 'embedded' }, bytes: embedded },
  };
}
