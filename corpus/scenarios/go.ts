import { offsetOfOnly, overwritten, withBitFlipped } from '../lib/layout.js';
import { byteList, SPARE_BYTES } from '../lib/raw-slot.js';
import { run } from '../lib/runners.js';
import type { Scenario } from '../lib/scenarios.js';
import { compilerCommand, link, type Build } from '../lib/toolchains.js';
import { Transcript } from '../lib/transcript.js';
import type { Workshop } from '../lib/workshop.js';
import type { Outcome } from '../manifest.js';
import type { Verdict } from '../scenario.js';

const BUILD: Build = { target: 'elf-x64', type: 'static' };
const MAGIC = Buffer.from('\xff Go fipsinfo \xff\0', 'latin1');

async function runFile(workshop: Workshop, file: string): Promise<Transcript> {
  return new Transcript(await run(workshop.path(file), BUILD));
}

async function compile(workshop: Workshop, digest: string, ...flags: string[]): Promise<string[]> {
  return workshop.compile(compilerCommand(BUILD, `-DSLOT_BYTES=${byteList(digest)}`, ...flags), ['go/app.c']);
}

/** Links the program, and writes the digest that it prints into its record. */
async function buildSealed(workshop: Workshop, file: string, ...flags: string[]): Promise<string> {
  await link(workshop, BUILD, await compile(workshop, '00'.repeat(32), ...flags), file);
  const [bytes, { digest = '' }] = [workshop.read(file), await runFile(workshop, file)];
  workshop.write(
    file,
    overwritten(bytes, offsetOfOnly(bytes, MAGIC) + MAGIC.length, Buffer.from(digest, 'hex')),
  );
  workshop.note(`${file}: embed ${digest}`);
  return digest;
}

async function verdictOf(
  workshop: Workshop,
  file: string,
  outcome: Outcome,
  code?: string,
): Promise<Verdict> {
  const transcript = await runFile(workshop, file);
  transcript.expect(outcome, file);
  return {
    ...{ file, run: outcome, statuses: [outcome === 'passes' ? 'valid' : 'mismatch'] },
    digests: [transcript.digest ?? null],
    ...(code && { findings: { [code]: 'warning' } }),
  };
}

/** The record that the program checks is in `.data`. The named section holds another, over untouched bytes. */
async function sectionLeadsToACopy(workshop: Workshop): Promise<{ verdicts: Verdict[] }> {
  const [object = ''] = await compile(workshop, await buildSealed(workshop, 'sound'));
  await workshop.step('objcopy', '--localize-symbol=*', '--wildcard', object, 'whole.o');
  await workshop.step('objcopy', '--rename-section=.go.fipsinfo=.data.record', object, 'changed.o');
  const changed = workshop.read('changed.o');
  workshop.write('changed.o', withBitFlipped(changed, offsetOfOnly(changed, SPARE_BYTES[0] ?? '')));
  workshop.note('changed.o: change one hashed bit');
  // Constants, so that the copy lies apart from the variables.
  await workshop.step('objcopy', '--set-section-flags=.go.fipsinfo=alloc,load,readonly,data', 'whole.o');
  await link(workshop, BUILD, ['changed.o', 'whole.o'], 'section-leads-to-a-copy');
  await workshop.step('objcopy', '--rename-section=.go.fipsinfo=.other', 'sound', 'section-renamed');
  return {
    verdicts: [
      await verdictOf(workshop, 'section-leads-to-a-copy', 'fails', 'symbols-disagree'),
      await verdictOf(workshop, 'section-renamed', 'passes'),
    ],
  };
}

async function emptyText(workshop: Workshop): Promise<{ verdicts: Verdict[] }> {
  await buildSealed(workshop, 'app', '-DEMPTY_TEXT');
  return { verdicts: [await verdictOf(workshop, 'app', 'passes', 'empty-text')] };
}

export const scenarios: Scenario[] = [
  { name: 'go-section-leads-to-a-copy', build: sectionLeadsToACopy },
  { name: 'go-empty-text', build: emptyText },
];
