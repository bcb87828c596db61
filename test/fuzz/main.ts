import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { corpusEntry } from '../../corpus/manifest.js';
import { fileOffsetOf } from '../../src/image/memory.js';
import { withBinary } from '../../src/analysis/open.js';
import { sniff, type BinaryKind } from '../../src/tree/sniff.js';
import { CHAINS_32, CPU, signed, withChains, withClassicRelocations } from '../macho/samples.js';
import { sampleCores } from '../process/samples.js';
import { corpusBytes, ROOT } from '../support/files.js';
import { withAuthenticode, withCmsSignature, withEncryption } from '../support/samples.js';
import { SEALABLE, tiProgram } from '../ticoff/samples.js';
import { archiveSeeds, compressedSeeds, imageSeeds } from './archive-seeds.js';
import { sideFiles } from './archives.js';
import { armsReached, fuzz, loadInstrumented } from './engine.js';
import { MAX_SIZE } from './mutate.js';
import { corpusFiles, type CorpusFile } from './seeds.js';
import { canisters, CODE_HOSTS, CODE_SIZE, DIFF_BASES } from './targets.js';

/** `npm run fuzz -- [--minutes N] [TARGET...]` shares the time among the targets. It saves faults in .fuzz/. */

interface Target {
  /** A function of targets.ts. */
  entry: string;
  share: number;
  seeds(): Buffer[] | Promise<Buffer[]>;
}

const MAX_SEED_SIZE = 40_000;
const FOLDER = join(ROOT, '.fuzz');

/** Small seeds mutate faster, but a scenario's files are the only ones of their scheme. */
function binaries(format: BinaryKind, share: number, more: () => Buffer[] = () => []): Target {
  const isSeed = ({ name, bytes }: CorpusFile) =>
    bytes.length <= (name.includes('/') ? MAX_SIZE : MAX_SEED_SIZE) &&
    sniff((length) => bytes.subarray(0, length), name) === format;
  return {
    entry: 'binary',
    share,
    seeds: () => [
      ...corpusFiles()
        .filter(isSeed)
        .map(({ bytes }) => bytes),
      ...more(),
    ],
  };
}

/** For a target that picks a file by the first byte. */
function numbered(files: CorpusFile[]): Buffer[] {
  return files.map(({ bytes }, index) => Buffer.concat([Buffer.of(index), bytes]));
}

function instructions(name: string, index: number): Buffer[] {
  const bytes = corpusBytes(name);
  return withBinary(bytes, {}, ({ images: [image] }) => {
    const offset = fileOffsetOf(image!, image!.sections.find((section) => section.name === '.text')!.start)!;
    return [0, 1, 2, 3].map((part) =>
      Buffer.concat([Buffer.of(index), bytes.subarray(offset + part * CODE_SIZE).subarray(0, CODE_SIZE)]),
    );
  });
}

const TEXTS = [
  `HMAC-SHA1(lib/fipscanister.o)= ${'5c'.repeat(20)}\r\n# a comment\n${'A1'.repeat(20)} *other\n`,
  `-o "my app" -Wl,-s,--gc-sections -Xlinker -E -l crypto 'a b.o' \\"c`,
  corpusEntry('bssl-pe-x64.dll').linkerMap!,
];

const TARGETS: Record<string, Target> = {
  elf: binaries('elf', 5),
  macho: binaries('macho', 4, () => [
    withCmsSignature('macho-arm64-signed'),
    withEncryption('macho-x64'),
    signed({ hashTypes: [1, 2] }),
    withChains(CHAINS_32),
    withClassicRelocations(CPU.i386),
  ]),
  pe: binaries('pe', 4, () => [withAuthenticode('pe-x64-checksum.dll')]),
  code: { entry: 'code', share: 3, seeds: () => CODE_HOSTS.flatMap(instructions) },
  diff: {
    entry: 'differences',
    share: 2,
    seeds: () => DIFF_BASES.flatMap((base) => [base, base.replace('base', 'moved')]).map(corpusBytes),
  },
  core: { entry: 'core', share: 2, seeds: sampleCores },
  ticoff: binaries('ticoff', 1, () => Object.values(SEALABLE).map((change) => tiProgram(change))),
  canister: { entry: 'canister', share: 2, seeds: () => numbered(canisters()) },
  'side-file': { entry: 'sideFile', share: 2, seeds: () => numbered(sideFiles()) },
  archive: { entry: 'archive', share: 2, seeds: archiveSeeds },
  image: { entry: 'archive', share: 1, seeds: imageSeeds },
  compressed: { entry: 'compressed', share: 1, seeds: compressedSeeds },
  text: {
    entry: 'text',
    share: 1,
    seeds: () => TEXTS.flatMap((text) => [Buffer.from(text), Buffer.from(`\ufeff${text}`, 'utf16le')]),
  },
};

const { values, positionals } = parseArgs({
  options: { minutes: { type: 'string' } },
  allowPositionals: true,
});
const minutes = Number(values.minutes ?? 20);
const names = positionals.length > 0 ? positionals : Object.keys(TARGETS);
if (!(minutes > 0) || names.some((name) => !Object.hasOwn(TARGETS, name))) {
  console.error(`usage: npm run fuzz -- [--minutes N] [${Object.keys(TARGETS).join('|')}]...`);
  process.exit(2);
}
const entries = await loadInstrumented(join(FOLDER, 'targets.cjs'));
const shares = names.reduce((sum, name) => sum + TARGETS[name]!.share, 0);
for (const name of names) {
  const { entry, share, seeds } = TARGETS[name]!;
  const seconds = Math.ceil((60 * minutes * share) / shares);
  const { inputs, faults } = await fuzz(entries[entry], await seeds(), seconds);
  console.log(`${name}: ${inputs} inputs in ${seconds} s, ${faults.size} kinds of fault`);
  for (const [index, [kind, input]] of [...faults].entries()) {
    const path = join(FOLDER, `${name}-fault-${index}`);
    writeFileSync(path, input);
    console.log(`${path}: ${kind}`);
    process.exitCode = 1;
  }
}
const { reached, total } = armsReached();
console.log(`reached ${reached} of ${total} branch arms`);
