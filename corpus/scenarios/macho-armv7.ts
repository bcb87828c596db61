import { offsetOfOnly, overwritten, withBitFlipped } from '../lib/layout.js';
import { SOURCES } from '../lib/program.js';
import { run } from '../lib/runners.js';
import type { Scenario } from '../lib/scenarios.js';
import { Transcript } from '../lib/transcript.js';
import type { Workshop } from '../lib/workshop.js';

/**
 * lld 14 is the only linker here for ARMv7 Mach-O, and it applies no relocations. So the program is first
 * linked as ELF, at the addresses that it will have, and its bytes and symbols are then linked as Mach-O.
 */

const SECTIONS = [
  { elf: '.text', macho: '__TEXT,__text', size: 0x1000 },
  { elf: '.rodata', macho: '__TEXT,__const', size: 0x300 },
  { elf: '.data', macho: '__DATA,__data', size: 0x100 },
  { elf: '.init_array', macho: '__DATA,__mod_init_func,mod_init_funcs', size: 4 },
] as const;

type Section = (typeof SECTIONS)[number];

/** `-fropi` forms addresses from the program counter with movw and movt, as Apple's compiler does. */
const COMPILER = [
  ...['clang-19', '--target=armv7a-none-eabi', '-mthumb', '-O2', '-ffreestanding', '-fropi', '-DEDGE_AWARE'],
  ...['-fno-zero-initialized-in-bss', '-fno-unwind-tables'],
];

async function linkMachO(
  workshop: Workshop,
  output: string,
  contentOf: (section: Section) => string[],
): Promise<void> {
  const lines = SECTIONS.flatMap((section) => [
    `.section ${section.macho}`,
    '.p2align 4',
    ...contentOf(section),
  ]);
  workshop.write('program.s', ['.thumb', '.globl _main', ...lines, ''].join('\n'));
  await workshop.step('clang-19', '--target=armv7-apple-ios7', '-c', 'program.s');
  await workshop.step(
    ...['ld64.lld-14', '--threads=1', '-arch', 'armv7', '-platform_version', 'ios', '7.0', '7.0', '-no_pie'],
    ...['program.o', '-o', output],
  );
}

async function linkElf(workshop: Workshop): Promise<void> {
  await linkMachO(workshop, 'outline', ({ elf, size }) => [
    elf === '.text' ? '_main:' : '',
    `.space ${size}`,
  ]);
  const listing = await workshop.step('llvm-objdump-19', '-h', 'outline');
  const placements = SECTIONS.map(({ elf, macho }) => {
    const address = new RegExp(`${macho.split(',')[1]} +\\w+ (\\w+)`).exec(listing)?.[1];
    return `${elf} 0x${address} : { *(${elf} ${elf}.*) }`;
  });
  const sorted = placements.toSorted((a, b) => Number(a.split(' ')[1]) - Number(b.split(' ')[1]));
  workshop.write('program.ld', `SECTIONS { ${sorted.join(' ')} /DISCARD/ : { *(.ARM.exidx*) } }`);
  const objects = await workshop.compile(COMPILER, [
    ...SOURCES.map((name) => `openssl/${name}`),
    'armv7/darwin.c',
  ]);
  await workshop.step('ld.lld-19', '-T', 'program.ld', '--entry=main', ...objects, '-o', 'program.elf');
}

/** A section of the ELF file as assembly: its bytes, cut wherever a symbol stands. */
async function asAssembly(workshop: Workshop, { elf, size }: Section, symbols: string): Promise<string[]> {
  const file = `program${elf}`;
  await workshop.step('llvm-objcopy-19', '-O', 'binary', '-j', elf, 'program.elf', file);
  const { length } = workshop.read(file);
  const header = await workshop.step('llvm-objdump-19', '-h', '-j', elf, 'program.elf');
  const start = parseInt(new RegExp(`\\${elf} +\\w+ (\\w+)`).exec(header)?.[1] ?? '', 16);
  const lines: string[] = [];
  let done = 0;
  for (const [, address = '', type = '', name] of symbols.matchAll(/^(\w+) (\w) (\w+)$/gm)) {
    const offset = parseInt(address, 16) - start;
    if (offset < 0 || offset >= length) continue;
    if (offset > done) lines.push(`.incbin "${file}", ${done}, ${offset - done}`);
    if (type === type.toUpperCase()) lines.push(`.globl _${name}`);
    if (elf === '.text') lines.push(`.thumb_func _${name}`);
    lines.push(`_${name}:`);
    done = offset;
  }
  return [...lines, `.incbin "${file}", ${done}`, `.space ${size - length}`];
}

async function digestOfRun(workshop: Workshop, file: string, outcome?: 'passes' | 'fails'): Promise<string> {
  const transcript = new Transcript(await run(workshop.path(file), { target: 'macho-arm64', type: 'exe' }));
  if (outcome) transcript.expect(outcome, file);
  if (!transcript.digest)
    throw new Error(`${file} printed no digest: ${JSON.stringify(transcript.finished)}`);
  return transcript.digest;
}

export const scenarios: Scenario[] = [
  {
    name: 'macho-armv7',
    async build(workshop) {
      await linkElf(workshop);
      const symbols = await workshop.step('llvm-nm-19', '-n', 'program.elf');
      const contents = new Map<Section, string[]>();
      for (const section of SECTIONS) contents.set(section, await asAssembly(workshop, section, symbols));
      // llvm-strip lays the segments out again, so that they overlap.
      const isKept = (line: string): boolean => !/(^| )_(?!main\b)/.test(line);
      await linkMachO(workshop, 'stripped', (section) => contents.get(section)?.filter(isKept) ?? []);
      await linkMachO(workshop, 'unpatched', (section) => contents.get(section) ?? []);

      const digests = [await digestOfRun(workshop, 'unpatched')];
      const sealed = (bytes: Buffer): Buffer =>
        overwritten(bytes, offsetOfOnly(bytes, '?have to'), Buffer.from(digests.join()));
      const embedded = sealed(workshop.read('unpatched'));
      workshop.write('stripped', sealed(workshop.read('stripped')));
      workshop.write('embedded', embedded);
      workshop.write(
        'changed',
        withBitFlipped(embedded, offsetOfOnly(embedded, 'spare bytes among hashed code')),
      );
      workshop.note(
        'the others get the digest of the run in their slots; changed also has a hashed bit changed',
      );
      for (const file of ['embedded', 'stripped']) await digestOfRun(workshop, file, 'passes');
      const changed = [await digestOfRun(workshop, 'changed', 'fails')];
      return {
        verdicts: [
          { file: 'unpatched', run: 'prints', statuses: ['unpatched'], digests },
          { file: 'embedded', run: 'passes', statuses: ['valid'], digests },
          { file: 'stripped', run: 'passes', statuses: ['valid'], digests },
          { file: 'changed', run: 'fails', statuses: ['mismatch'], digests: changed },
        ],
      };
    },
  },
];
