/** Builds of the OpenSSL kind whose check is not as it seems. The scenarios run them, and tests mend them. */
import type { Verdict } from '../scenario.js';
import { buildUnpatched, PIE } from './faults.js';
import { Layout, offsetOfOnly, overwritten } from './layout.js';
import { compileProgram, runBytes, type Program } from './program.js';
import { TARGETS } from './targets.js';
import { binaryTool } from './toolchains.js';
import type { Workshop } from './workshop.js';

export const PLACEHOLDER = '?have to';

export const PROBE: Program = { ...PIE, kind: 'probe' };
export const UNREGISTERED = { 'fips_premain.c': ['-DPREMAIN_UNREGISTERED'] };
export const CALLING_PREMAIN = { ...UNREGISTERED, 'app.c': ['-DCALL_PREMAIN'] };
export const RETURNING_ONE: Program = { ...PROBE, sourceFlags: { 'fips_module.c': ['-DCHECK_RETURNS_ONE'] } };

/** The two functions that locate the text have the same code, so the linker keeps one. */
export const FOLDED: Program = {
  ...PROBE,
  linker: 'lld',
  flags: ['-ffunction-sections'],
  linkFlags: ['-Wl,--icf=all'],
};

/** Builds a program, and writes the digest that it prints in its slot, whether or not it then passes. */
export async function buildSealed(workshop: Workshop, program: Program): Promise<string> {
  const bytes = await buildUnpatched(workshop, program);
  const { digest } = await runBytes(workshop, program, bytes);
  if (!digest) throw new Error(`${program.name} printed no digest`);
  workshop.write(program.name, overwritten(bytes, offsetOfOnly(bytes, PLACEHOLDER), Buffer.from(digest)));
  workshop.note(`write ${digest} in the slot of ${program.name}`);
  return digest;
}

/** Finds symbols and their bytes in a file, by LLVM's tools. */
export class Names {
  private constructor(
    private readonly listing: string,
    private readonly layout: Layout,
  ) {}

  static async of(workshop: Workshop, { name, target }: Program): Promise<Names> {
    const listing = await workshop.step('llvm-nm-19', name);
    return new Names(listing, await Layout.of(workshop.path(name), TARGETS[target].format));
  }

  address(symbol: string): bigint {
    const address = new RegExp(`^(\\w+) \\w _?${symbol}$`, 'm').exec(this.listing)?.[1];
    if (!address) throw new Error(`there is no symbol ${symbol}`);
    return BigInt(`0x${address}`);
  }

  offset(symbol: string): number {
    const offset = this.layout.offsetOf(this.address(symbol));
    if (offset === null) throw new Error(`${symbol} is not in the file`);
    return offset;
  }
}

/** Runs a file, which has to do as `expected` says, and gives the verdict with the digest of the run. */
export async function observe(
  workshop: Workshop,
  program: Program,
  expected: Verdict & { run: 'passes' | 'fails' },
): Promise<Verdict> {
  const transcript = await runBytes(workshop, program, workshop.read(expected.file));
  transcript.expect(expected.run, expected.file);
  const isJudged = !expected.statuses.includes('undetermined');
  return { ...(isJudged && { digests: [transcript.digest ?? null] }), ...expected };
}

/** The same for a file and for its stripped twin. */
export async function observeBoth(
  workshop: Workshop,
  program: Program,
  expected: Parameters<typeof observe>[2],
): Promise<Verdict[]> {
  const file = `stripped-${expected.file}`;
  await workshop.step(binaryTool(program, 'strip'), expected.file, '-o', file);
  return [
    await observe(workshop, program, expected),
    await observe(workshop, program, { ...expected, file }),
  ];
}

/** Links copies of the module, each with its own application. Those in `nameless` get no symbols. */
export async function linkCopies(
  workshop: Workshop,
  output: string,
  count: number,
  nameless: readonly number[] = [],
): Promise<Buffer> {
  const objects = await compileProgram(workshop, PROBE);
  await workshop.step('ld', '-r', ...objects, '-o', 'copy.o');
  const names = Array.from({ length: count }, (_, index) => `copy${index}`);
  for (const [index, name] of names.entries()) {
    const options = [`--redefine-sym=app_main=${name}`, `--keep-global-symbol=${name}`];
    await workshop.step('objcopy', ...options, 'copy.o', `${name}.o`);
    if (nameless.includes(index)) await workshop.step('strip', '--strip-unneeded', `${name}.o`);
  }
  const calls = names.map((name) => `${name}()`).join(' || ');
  workshop.write('copies.c', `int ${names.join('(), ')}();\nint main(void) { return ${calls}; }\n`);
  await workshop.step('gcc', '-O2', 'copies.c', ...names.map((name) => `${name}.o`), '-o', output);
  return workshop.read(output);
}

/** The start-up code of the first copy that is not sealed prints its digest. Returns those of `count` copies. */
export async function sealCopies(workshop: Workshop, file: string, count: number): Promise<string[]> {
  const digests: string[] = [];
  while (digests.length < count) {
    const bytes = workshop.read(file);
    const { digest = '' } = await runBytes(workshop, PROBE, bytes);
    workshop.write(file, overwritten(bytes, bytes.indexOf(PLACEHOLDER), Buffer.from(digest)));
    digests.push(digest);
  }
  workshop.note(`write the digests that ${file} prints in its first ${count} slots`);
  return digests;
}

/** A 64-bit little-endian ELF file in which `.symtab` gives other values to symbols. */
export async function withSymbolValues(
  workshop: Workshop,
  file: string,
  valueOf: (name: string, value: bigint) => bigint | undefined,
): Promise<Buffer> {
  const [entrySize, valueAt] = [24, 8];
  const listing = await workshop.step('llvm-readelf-19', '--sections', '--symbols', file);
  const table = parseInt(/\.symtab +SYMTAB +\w+ (\w+)/.exec(listing)?.[1] ?? '', 16);
  const entries = listing.slice(listing.indexOf("table '.symtab'")).matchAll(/^ *(\d+): (\w+) .* (\w+)$/gm);
  const bytes = workshop.read(file);
  for (const [, index, value, name = ''] of entries) {
    const changed = valueOf(name, BigInt(`0x${value}`));
    if (changed !== undefined) bytes.writeBigUInt64LE(changed, table + Number(index) * entrySize + valueAt);
  }
  return bytes;
}
