import { offsetOfOnly, overwritten, withBitFlipped } from '../lib/layout.js';
import { outputOf } from '../lib/process.js';
import { run } from '../lib/runners.js';
import type { Scenario } from '../lib/scenarios.js';
import { compilerCommand, type Build } from '../lib/toolchains.js';
import { Transcript } from '../lib/transcript.js';
import type { Workshop } from '../lib/workshop.js';
import type { Verdict } from '../scenario.js';

const BUILD = { target: 'elf-arm64', type: 'static', compiler: 'clang', runner: 'unicorn' } as const;
const ENTRY_SIZE = 24;
const RELOCATED = { 'relocation-in-range': 'error' } as const;

interface Listing {
  Sections: {
    Section: { Index: number; Name: { Name: string }; Offset: number; Size: number; Info: number };
  }[];
  Symbols: { Symbol: { Name: { Name: string }; Value: number; Section: { Value: number } } }[];
}

/** Where things lie in a module, according to LLVM. */
async function contentsOf(path: string): Promise<{
  section(name: string): Listing['Sections'][number]['Section'];
  relocationsOf(name: string): Listing['Sections'][number]['Section'];
  symbol(name: string): { index: number; offset: number };
}> {
  const text = await outputOf([
    'llvm-readobj-19',
    '--elf-output-style=JSON',
    '--sections',
    '--symbols',
    path,
  ]);
  const [{ Sections, Symbols }] = JSON.parse(text) as [Listing];
  const sections = Sections.map(({ Section }) => Section);
  const found = <T>(value: T | undefined): T => {
    if (value === undefined) throw new Error(`${path} lacks a section or a symbol`);
    return value;
  };
  const section = (name: string): (typeof sections)[number] =>
    found(sections.find(({ Name }) => Name.Name === name));
  return {
    section,
    relocationsOf: (name) =>
      found(sections.find(({ Name, Info }) => Name.Name.startsWith('.rela') && Info === section(name).Index)),
    symbol(name) {
      const index = Symbols.findIndex(({ Symbol }) => Symbol.Name.Name === name);
      const { Section, Value } = found(Symbols[index]).Symbol;
      return { index, offset: found(sections[Section.Value]).Offset + Value };
    },
  };
}

/** The first step of the kernel's build after the link. */
async function copyRelocations(workshop: Workshop, parts: readonly string[]): Promise<void> {
  const contents = await contentsOf(workshop.path('linked.ko'));
  const options = parts.flatMap((part) => {
    const { Offset, Size } = contents.relocationsOf(`.${part}`);
    workshop.write(`rela.${part}`, workshop.read('linked.ko').subarray(Offset, Offset + Size));
    const name = `.init.rela.${part}`;
    return [`--add-section=${name}=rela.${part}`, `--set-section-flags=${name}=alloc,readonly`];
  });
  await workshop.step('llvm-objcopy-19', ...options, 'linked.ko', 'copied.ko');
}

/** The second step, but for the digest. */
async function withTablesConnected(workshop: Workshop, parts: readonly string[]): Promise<Buffer> {
  const [bytes, contents] = [workshop.read('copied.ko'), await contentsOf(workshop.path('copied.ko'))];
  for (const part of parts) {
    const { Index, Size } = contents.section(`.init.rela.${part}`);
    const entry =
      contents.section('.symtab').Offset + ENTRY_SIZE * contents.symbol(`__sec_rela_${part}`).index;
    bytes.writeUInt8(0x13, entry + 4);
    bytes.writeUInt16LE(Index, entry + 6);
    bytes.writeUInt32LE(Size / ENTRY_SIZE, contents.symbol(`fips140_rela_${part}`).offset + 4);
  }
  return bytes;
}

async function prepare(workshop: Workshop, flags: string[]): Promise<{ connected: Buffer; slot: number }> {
  const build: Build = {
    ...BUILD,
    flags: ['-fno-asynchronous-unwind-tables', '-fno-unwind-tables', ...flags],
  };
  const objects = await workshop.compile(compilerCommand(build), ['android-kernel/module.c']);
  await workshop.step(
    'ld.lld-19',
    '-r',
    '-T',
    'src/android-kernel/module.lds',
    ...objects,
    '-o',
    'linked.ko',
  );
  const parts = flags.includes('-DTEXT_ONLY') ? ['text'] : ['text', 'rodata'];
  await copyRelocations(workshop, parts);
  workshop.note(
    'the other files are copied.ko with its tables connected, or a digest that it printed, or both',
  );
  const slot = (await contentsOf(workshop.path('copied.ko'))).symbol('fips140_integ_hmac_digest').offset;
  return { connected: await withTablesConnected(workshop, parts), slot };
}

/** Runs a file, which has to end as the verdict says. Empty `digests` ask for the one that it prints. */
async function judged(workshop: Workshop, verdict: Verdict, content?: Buffer): Promise<Verdict> {
  if (content) workshop.write(verdict.file, content);
  const transcript = new Transcript(await run(workshop.path(verdict.file), BUILD));
  if (verdict.run !== 'prints') transcript.expect(verdict.run, verdict.file);
  return verdict.digests ? { ...verdict, digests: [transcript.digest ?? null] } : verdict;
}

function sound(name: string, flags: string[]): Scenario {
  return {
    name,
    async build(workshop) {
      const { connected, slot } = await prepare(workshop, flags);
      const judge = (verdict: Verdict, content?: Buffer): Promise<Verdict> =>
        judged(workshop, verdict, content);
      const first = await judge(
        { file: 'connected.ko', run: 'fails', statuses: ['unpatched'], digests: [] },
        connected,
      );
      const digest = Buffer.from(first.digests?.[0] ?? '', 'hex');
      const sealed = overwritten(connected, slot, digest);
      const changed = withBitFlipped(sealed, offsetOfOnly(sealed, 'spare bytes'));
      const digestOnly = overwritten(workshop.read('copied.ko'), slot, digest);
      const verdicts = [
        await judge({ file: 'linked.ko', run: 'fails', statuses: ['unpatched'], findings: RELOCATED }),
        await judge({ file: 'copied.ko', run: 'fails', statuses: ['unpatched'] }),
        await judge({ file: 'sealed.ko', run: 'passes', statuses: ['valid'], digests: [] }, sealed),
        await judge({ file: 'changed.ko', run: 'fails', statuses: ['mismatch'], digests: [] }, changed),
        await judge(
          { file: 'digest-only.ko', run: 'fails', statuses: ['valid'], findings: RELOCATED },
          digestOnly,
        ),
      ];
      return { verdicts: [first, ...verdicts] };
    },
  };
}

function unsound(name: string, flags: string[], outcome: Verdict['run']): Scenario {
  return {
    name,
    async build(workshop) {
      const { connected } = await prepare(workshop, flags);
      const verdict: Verdict = {
        file: 'connected.ko',
        run: outcome,
        statuses: ['unpatched'],
        findings: RELOCATED,
      };
      return { verdicts: [await judged(workshop, verdict, connected)] };
    },
  };
}

export const scenarios: Scenario[] = [
  sound('android-kernel-gki', []),
  sound('android-kernel-pixel', ['-DTEXT_ONLY', '-DNO_POINTER']),
  unsound('android-kernel-pointer', ['-DTEXT_ONLY'], 'fails'),
  unsound('android-kernel-stray-branch', ['-DSTRAY_BRANCH'], 'crashes'),
];
