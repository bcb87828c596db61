import { basename } from 'node:path';
import type { Program } from '../lib/program.js';
import { buildRawSlotProgram, byteList } from '../lib/raw-slot.js';
import { compilerCommand, link } from '../lib/toolchains.js';
import { makeTwin, type Twin } from '../lib/twins.js';
import type { Case } from '../lib/workshop.js';

/** C programs with a record in the shape of Go's. Unpatched, its digest is zero, as a c-archive's is. */

const X64 = { kind: 'aware', target: 'elf-x64', type: 'static' } as const;
const LLD_PIE = { ...X64, type: 'pie', compiler: 'clang', linker: 'lld' } as const;
const MACHO = { ...X64, type: 'pie', linkFlags: ['-no_uuid'] } as const;

function recordCase(program: Program, ...twins: Twin[]): Case {
  return {
    name: program.name,
    async build(workshop) {
      const built = await buildRawSlotProgram(workshop, program, {
        scheme: 'go',
        rangeNames: ['text', 'rodata', 'noptrdata', 'data'],
        placeholder: '00'.repeat(32),
        failureMessage: 'self-check failed',
        async buildWithSlot(slot) {
          const compiler = compilerCommand(program, `-DSLOT_BYTES=${byteList(slot)}`);
          const output = basename(program.name);
          await link(workshop, program, await workshop.compile(compiler, ['go/app.c']), output);
          return workshop.read(output);
        },
      });
      const products = [built.unpatched];
      for (const twin of twins) products.push(await makeTwin(workshop, built, twin));
      return products;
    },
  };
}

export const goCases: Case[] = [
  recordCase({ ...X64, name: 'go-x64' }, 'embedded', 'embedded-bare'),
  recordCase({ ...X64, name: 'go-x64-no-crypto', flags: ['-DNO_CRYPTO'] }, 'embedded'),
  // lld leaves the pointers in place zero.
  recordCase({ ...LLD_PIE, name: 'go-x64-lld-pie' }, 'embedded', 'embedded-bare'),
  recordCase({
    ...LLD_PIE,
    name: 'go-arm64-packed',
    target: 'elf-arm64',
    linkFlags: ['-Wl,-z,pack-relative-relocs'],
  }),
  recordCase({ ...X64, name: 'go-x86-pie', target: 'elf-x86', type: 'pie' }),
  recordCase({ ...X64, name: 'go-mips', target: 'elf-mips' }),
  recordCase({ ...X64, name: 'go-s390x', target: 'elf-s390x' }),
  recordCase({ ...MACHO, name: 'go-macho-x64', target: 'macho-x64' }),
  recordCase(
    {
      ...MACHO,
      name: 'go-macho-arm64-chained',
      target: 'macho-arm64',
      linkFlags: ['-no_uuid', '-fixup_chains'],
    },
    'embedded',
  ),
  recordCase({ ...X64, name: 'go-pe-x64.exe', target: 'pe-x64-msvc', linkFlags: ['/release'] }, 'embedded'),
];
