import { basename } from 'node:path';
import type { CorpusEntry, CorpusModule } from '../manifest.js';
import { Layout, offsetOfOnly, overwritten } from './layout.js';
import { describe, runBytes, type Built, type Program } from './program.js';
import { TARGETS } from './targets.js';
import type { Product, Workshop } from './workshop.js';

/** A module that compares its digest with raw bytes, as BoringSSL and Go do, and reports even if they differ. */
export interface RawSlotKind {
  readonly scheme: CorpusEntry['scheme'];
  readonly rangeNames: readonly string[];
  /** The slot's first content, in hex. */
  readonly placeholder: string;
  /** Printed only when it is the comparison with the slot that fails. */
  readonly failureMessage: string;
  /** Builds the program under its name in the workshop, with these bytes (in hex) in the slot. */
  buildWithSlot(slot: string): Promise<Buffer>;
}

// These repeat what the C sources hold.
const ANCHOR = 'anchor of the corpus program';
export const SPARE_BYTES = ['spare bytes among hashed code', 'spare bytes among hashed constants'];

export const hex = (address: bigint | number): string => `0x${address.toString(16)}`;
export const byteList = (content: string): string => content.replace(/../g, '0x$&,').slice(0, -1);

/** What an unpatched program says of its module when it is run, in link-time addresses. */
async function observe(
  workshop: Workshop,
  program: Program,
  kind: RawSlotKind,
  bytes: Buffer,
): Promise<CorpusModule> {
  const { format, arch } = TARGETS[program.target];
  const transcript = await runBytes(workshop, program, bytes);
  transcript.expect('fails', 'unpatched');
  if (!transcript.finished.stdout.includes(kind.failureMessage)) throw new Error('an earlier check failed');
  const layout = await Layout.of(workshop.path(basename(program.name)), format);
  const slide = transcript.value('anchor') - layout.addressOf(offsetOfOnly(bytes, ANCHOR));
  return {
    arch,
    digest: transcript.digest ?? null,
    ranges: kind.rangeNames.map((name) => ({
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
export async function buildRawSlotProgram(
  workshop: Workshop,
  program: Program,
  kind: RawSlotKind,
): Promise<Built> {
  const { format } = TARGETS[program.target];
  const bytes = await kind.buildWithSlot(kind.placeholder);
  const command = workshop.takeSteps();
  const module = await observe(workshop, program, kind, bytes);
  const digest = module.digest ?? '';
  // Linking again also gives the right signature or checksum.
  const embedded =
    format === 'elf'
      ? withDigest(workshop, bytes, module)
      : await kind.buildWithSlot(digest + kind.placeholder.slice(digest.length));
  (await runBytes(workshop, program, embedded)).expect('passes', 'embedded');
  if (program.outcome === 'fails-when-moved')
    (await runBytes(workshop, program, embedded, { moved: true })).expect('fails', 'moved');
  const entry: CorpusEntry = {
    ...(await describe(program)),
    scheme: kind.scheme,
    modules: [module],
    command,
  };
  return { program, unpatched: { entry, bytes }, embedded: embeddedTwin(workshop, entry, embedded) };
}
