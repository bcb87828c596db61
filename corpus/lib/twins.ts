import { basename } from 'node:path';
import type { CorpusEntry } from '../manifest.js';
import { Layout } from './layout.js';
import { buildProgram, runBytes, type Built, type Program } from './program.js';
import { binaryTool } from './toolchains.js';
import type { Case, Product, Workshop } from './workshop.js';

/** The suffix of a file that is derived from a program. `bare` has no section headers either. */
export type Twin = 'embedded' | 'stripped' | 'bare' | 'embedded-stripped' | 'embedded-bare' | 'debug';

/** Passes a file through a tool that takes an input and an output, and follows the offsets that move. */
export async function transform(
  workshop: Workshop,
  { entry, bytes }: Product,
  command: (input: string, output: string) => string[],
  changes: Partial<CorpusEntry> & { name: string },
): Promise<Product> {
  const [input, output] = [basename(entry.name), basename(changes.name)];
  workshop.write(input, bytes);
  await workshop.step(...command(input, output));
  const before = await Layout.of(workshop.path(input), entry.format);
  const after = await Layout.of(workshop.path(output), entry.format);
  const follow = (offset: number): number | null => after.offsetOf(before.addressOf(offset));
  const modules = entry.modules.map((module) => ({
    ...module,
    slotOffset: module.slotOffset === null ? null : follow(module.slotOffset),
    spareOffsets: module.spareOffsets.flatMap((offset) => follow(offset) ?? []),
  }));
  const steps = [...(entry.derivedFrom === undefined ? [] : entry.command), ...workshop.takeSteps()];
  const derivedFrom = entry.derivedFrom ?? entry.name;
  return {
    entry: { ...entry, modules, derivedFrom, command: steps, ...changes },
    bytes: workshop.read(output),
  };
}

/** Runs a twin to see that it still behaves as the file that it came from. */
async function confirmTwin(workshop: Workshop, program: Program, { entry, bytes }: Product): Promise<void> {
  const transcript = await runBytes(workshop, program, bytes);
  const { name, state, outcome, modules } = entry;
  const digest = modules[0]?.digest;
  if (state === 'embedded')
    transcript.expect(outcome === 'fails' || outcome === 'crashes' ? outcome : 'passes', name);
  else if (digest && transcript.digest !== digest) throw new Error(`${name} printed another digest`);
}

export async function makeTwin(workshop: Workshop, built: Built, twin: Twin): Promise<Product> {
  const { program, embedded, unpatched } = built;
  if (twin === 'embedded') return embedded;
  const name = `${program.name}.${twin}`;
  if (twin === 'debug') {
    const keepDebug = [binaryTool(program, 'objcopy'), '--only-keep-debug'];
    const changes = { name, type: 'debug', modules: [], outcome: 'not-run', runner: 'none' } as const;
    return transform(workshop, unpatched, (input, output) => [...keepDebug, input, output], changes);
  }
  const { format, type } = unpatched.entry;
  const exportsNames = format !== 'pe' && (type === 'shared' || type === 'bundle');
  const hidesNames = program.linkFlags?.some((flag) => flag.includes('--version-script'));
  const strip = twin.endsWith('bare')
    ? ['llvm-strip-19', '--strip-sections']
    : [binaryTool(program, 'strip'), ...(format === 'macho' && exportsNames ? ['-x'] : [])];
  const product = await transform(
    workshop,
    twin.startsWith('embedded') ? embedded : unpatched,
    (input, output) => [...strip, input, '-o', output],
    { name, symbols: exportsNames && !hidesNames ? 'dynamic' : 'none' },
  );
  await confirmTwin(workshop, program, product);
  return product;
}

/** The usual case: one unpatched program, and twins of it. */
export function programCase(program: Program, ...twins: Twin[]): Case {
  return {
    name: program.name,
    async build(workshop) {
      const built = await buildProgram(workshop, program);
      const products = [built.unpatched];
      for (const twin of twins) products.push(await makeTwin(workshop, built, twin));
      return products;
    },
  };
}
