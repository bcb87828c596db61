/** Builds for `diff`, each of which differs from its base in one way. */
import type { CorpusModule } from '../manifest.js';
import { buildProgram, type Program } from '../lib/program.js';
import type { Case, Product } from '../lib/workshop.js';
import { X64 } from './elf.js';

interface Variant {
  readonly sourceFlags: NonNullable<Program['sourceFlags']>;
  readonly keepsDigest: boolean;
  readonly keepsAddresses: boolean;
}

const VARIANTS: Record<string, Variant> = {
  constant: {
    sourceFlags: { 'fips_cipher.c': ['-DLAST_SUBSTITUTE=19'] },
    keepsDigest: false,
    keepsAddresses: true,
  },
  moved: { sourceFlags: { 'app.c': ['-DAPP_PADDING=4096'] }, keepsDigest: false, keepsAddresses: false },
  application: { sourceFlags: { 'app.c': ['-DAPP_ROUNDS=7'] }, keepsDigest: true, keepsAddresses: true },
};

function haveSame(field: keyof CorpusModule, a: Product, b: Product): boolean {
  return JSON.stringify(a.entry.modules[0]?.[field]) === JSON.stringify(b.entry.modules[0]?.[field]);
}

function family(name: string, target: Program['target'], variants: Record<string, Variant>): Case {
  return {
    name,
    async build(workshop) {
      const base = (await buildProgram(workshop, { ...X64, target, name: `${name}-base` })).unpatched;
      const products = [base];
      for (const [suffix, { sourceFlags, keepsDigest, keepsAddresses }] of Object.entries(variants)) {
        const { unpatched } = await buildProgram(workshop, {
          ...X64,
          target,
          name: `${name}-${suffix}`,
          sourceFlags,
        });
        if (
          haveSame('digest', base, unpatched) !== keepsDigest ||
          haveSame('ranges', base, unpatched) !== keepsAddresses
        ) {
          throw new Error(`${suffix} does not differ from the base as intended`);
        }
        products.push(unpatched);
      }
      return products;
    },
  };
}

export const pairCases: Case[] = [
  family('diff', 'elf-x64', VARIANTS),
  family('diff-arm64', 'elf-arm64', VARIANTS),
];
