import type { CorpusEntry } from '../manifest.js';
import { offsetOfOnly } from '../lib/layout.js';
import { buildProgram, type Built, type Program } from '../lib/program.js';
import { run } from '../lib/runners.js';
import { Transcript } from '../lib/transcript.js';
import { programCase } from '../lib/twins.js';
import type { Case, Product, Workshop } from '../lib/workshop.js';

export const X64 = { target: 'macho-x64', kind: 'aware', type: 'pie' } as const;
/** The linker signs every arm64 file ad hoc. */
export const ARM64 = { ...X64, target: 'macho-arm64' } as const;
const ARM64_32 = { ...X64, target: 'macho-arm64_32' } as const;

/** Joins thin files, and runs each slice of the result. */
async function joinSlices(
  workshop: Workshop,
  slices: readonly Product[],
  lipoFlags: readonly string[],
  changes: Partial<CorpusEntry> & { name: string },
): Promise<Product> {
  for (const { entry, bytes } of slices) workshop.write(entry.name, bytes);
  const inputs = slices.map(({ entry }) => entry.name);
  await workshop.step('llvm-lipo-19', '-create', ...lipoFlags, ...inputs, '-output', changes.name);
  const bytes = workshop.read(changes.name);
  const placed = slices
    .map((slice) => ({ entry: slice.entry, start: offsetOfOnly(bytes, slice.bytes) }))
    .sort((a, b) => a.start - b.start);
  const modules = placed.flatMap(({ entry, start }) =>
    entry.modules.map((module) => ({
      ...module,
      slotOffset: module.slotOffset === null ? null : start + module.slotOffset,
      spareOffsets: module.spareOffsets.map((offset) => start + offset),
    })),
  );
  const first = placed[0]?.entry;
  if (!first) throw new Error('a fat file needs slices');
  for (const [slice, { digest }] of modules.entries()) {
    const transcript = new Transcript(await run(workshop.path(changes.name), first, { slice }));
    if (transcript.digest !== digest) throw new Error(`slice ${slice} printed another digest`);
    if (first.state === 'embedded') transcript.expect('passes', `slice ${slice}`);
  }
  const command = [...slices.flatMap(({ entry }) => entry.command), ...workshop.takeSteps()];
  return { entry: { ...first, modules, command, ...changes }, bytes };
}

function fatCase(name: string, slices: Omit<Program, 'name'>[], ...lipoFlags: string[]): Case {
  return {
    name,
    async build(workshop) {
      const built: Built[] = [];
      for (const slice of slices) built.push(await buildProgram(workshop, { ...slice, name: slice.target }));
      const [unpatched, embedded] = [built.map((each) => each.unpatched), built.map((each) => each.embedded)];
      return [
        await joinSlices(workshop, unpatched, lipoFlags, { name }),
        await joinSlices(workshop, embedded, lipoFlags, { name: `${name}.embedded`, derivedFrom: name }),
      ];
    },
  };
}

export const machoCases: Case[] = [
  programCase({ ...X64, name: 'macho-x64' }, 'stripped', 'embedded-stripped'),
  programCase({ ...X64, name: 'macho-x64.dylib', type: 'shared' }, 'embedded-stripped'),
  programCase({ ...X64, name: 'macho-x64.bundle', type: 'bundle' }),
  programCase({ ...X64, name: 'macho-x64-probe', kind: 'probe', type: 'exe' }, 'embedded-stripped'),
  programCase({ ...X64, name: 'macho-x64-signed-O0', flags: ['-O0'], linkFlags: ['-adhoc_codesign'] }),
  // With no UUID, which hashes the content, the second link differs only in the slot and its page's hash.
  programCase(
    { ...ARM64, name: 'macho-arm64-signed', linkFlags: ['-no_uuid'] },
    'embedded',
    'embedded-stripped',
  ),
  programCase({ ...ARM64, name: 'macho-arm64-chained', linkFlags: ['-fixup_chains'] }, 'embedded-stripped'),
  programCase({ ...ARM64_32, name: 'macho-arm64_32' }, 'embedded-stripped'),
  fatCase('macho-fat', [X64, ARM64]),
  fatCase('macho-fat64', [X64, ARM64_32], '-fat64'),
];
