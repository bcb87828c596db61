/** Files whose section or symbol tables are damaged or misleading, and files with unusual program headers. */
import { buildEmbedded, including, MINGW_DLL, PIE } from '../lib/faults.js';
import { offsetOfOnly, withBitFlipped } from '../lib/layout.js';
import { runBytes, type Program } from '../lib/program.js';
import type { Scenario } from '../lib/scenarios.js';
import type { Workshop } from '../lib/workshop.js';
import type { Verdict } from '../scenario.js';

const DAMAGED = { 'damaged-table': 'warning' } as const;
const PAGE_SIZE = 4096;
const [PT_LOAD, PT_GNU_STACK, SHT_NOBITS, SHF_ALLOC] = [1, 0x6474e551, 8, 2];

/** The offsets of the entries of a 64-bit ELF file's program or section headers. */
function headersOf(bytes: Buffer, table: 'program' | 'section'): number[] {
  const [offsetAt, countAt, size] = table === 'program' ? [32, 56, 56] : [40, 60, 64];
  const first = Number(bytes.readBigUInt64LE(offsetAt));
  return Array.from({ length: bytes.readUInt16LE(countAt) }, (_, index) => first + index * size);
}

/** Changes a copy of the program, runs it, and keeps it with the verdict of that run. */
async function variant(
  workshop: Workshop,
  program: Program,
  [file, run, findings]: [string, 'passes' | 'fails', Verdict['findings']?],
  change: (copy: Buffer) => Buffer,
): Promise<Verdict> {
  workshop.write(file, change(workshop.read(program.name)));
  const transcript = await runBytes(workshop, program, workshop.read(file));
  transcript.expect(run, file);
  const statuses = [run === 'passes' ? 'valid' : 'mismatch'];
  return { file, run, statuses, digests: [transcript.digest ?? null], ...(findings && { findings }) };
}

function withChangedModule(bytes: Buffer): Buffer {
  return withBitFlipped(bytes, offsetOfOnly(bytes, 'spare bytes among hashed code'));
}

/** As in a debug file. */
function withAllTypedNoBits(bytes: Buffer): Buffer {
  for (const at of headersOf(bytes, 'section')) {
    if (bytes.readUInt32LE(at + 8) & SHF_ALLOC) bytes.writeUInt32LE(SHT_NOBITS, at + 4);
  }
  return bytes;
}

/** A last segment of one byte, past the end of the code, brings a changed copy of that whole page with it. */
function withLastPageReplaced(bytes: Buffer): Buffer {
  const headers = headersOf(bytes, 'program');
  const code =
    headers.find((at) => bytes.readUInt32LE(at) === PT_LOAD && bytes.readUInt32LE(at + 4) & 1) ?? 0;
  const spare = headers.find((at) => bytes.readUInt32LE(at) === PT_GNU_STACK) ?? 0;
  const [offset = 0, address = 0, , size = 0] = [8, 16, 24, 32].map((at) =>
    Number(bytes.readBigUInt64LE(code + at)),
  );
  const page = withChangedModule(bytes).subarray(offset, offset + PAGE_SIZE);
  const copyAt = Math.ceil(bytes.length / PAGE_SIZE) * PAGE_SIZE;
  bytes.copy(bytes, spare, code, code + 56);
  [copyAt + size, address + size, address + size, 1, 1].forEach((value, index) =>
    bytes.writeBigUInt64LE(BigInt(value), spare + 8 + 8 * index),
  );
  return Buffer.concat([bytes, Buffer.alloc(copyAt - bytes.length), page]);
}

function elfScenario(name: string, program: Program): Scenario {
  return {
    name,
    async build(workshop) {
      await buildEmbedded(workshop, program);
      workshop.note('cut off the section table; change a hashed bit and give the sections the type NOBITS');
      const verdicts = [
        await variant(workshop, program, ['cut-short', 'passes', DAMAGED], (bytes) =>
          bytes.subarray(0, headersOf(bytes, 'section')[1]),
        ),
        await variant(workshop, program, ['typed-nobits', 'fails', DAMAGED], (bytes) =>
          withAllTypedNoBits(withChangedModule(bytes)),
        ),
      ];
      return { verdicts };
    },
  };
}

function linkedScenario(name: string, program: Program, findings?: Verdict['findings']): Scenario {
  return {
    name,
    async build(workshop) {
      const digests = await buildEmbedded(workshop, program);
      return {
        verdicts: [
          { file: program.name, run: 'passes', statuses: ['valid'], digests, ...(findings && { findings }) },
        ],
      };
    },
  };
}

const replacedPage: Scenario = {
  name: 'replaced-page',
  async build(workshop) {
    const program: Program = { ...PIE, type: 'static' };
    await buildEmbedded(workshop, program);
    workshop.note('turn PT_GNU_STACK into a segment that maps a changed copy of the page of code');
    return { verdicts: [await variant(workshop, program, ['replaced', 'fails'], withLastPageReplaced)] };
  },
};

const coffSymbols: Scenario = {
  name: 'damaged-coff-symbols',
  async build(workshop) {
    await buildEmbedded(workshop, MINGW_DLL);
    workshop.note('make NumberOfSymbols reach past the end of the file');
    const verdict = await variant(workshop, MINGW_DLL, ['damaged.dll', 'passes', DAMAGED], (bytes) => {
      bytes.writeUInt32LE(0x1000000, bytes.readUInt32LE(0x3c) + 16);
      return bytes;
    });
    return { verdicts: [verdict] };
  },
};

export const scenarios: Scenario[] = [
  elfScenario('damaged-sections', PIE),
  elfScenario('damaged-sections-static', { ...PIE, type: 'static' }),
  linkedScenario(
    'compressed-symbols',
    { ...PIE, linker: 'lld', linkFlags: ['-Wl,--compress-sections=.symtab=zlib'] },
    DAMAGED,
  ),
  linkedScenario('overlay', {
    ...PIE,
    type: 'exe',
    sourceFlags: { 'app.c': including('overlay.h') },
    linkFlags: ['-Wl,-T,src/faults/overlay.ld'],
  }),
  replacedPage,
  coffSymbols,
];
