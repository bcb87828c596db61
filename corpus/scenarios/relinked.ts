/** One module in several links, and the same with one call redirected, for `diff`. */
import { buildProgram, MODULE, PREMAIN, type Program } from '../lib/program.js';
import type { Scenario } from '../lib/scenarios.js';
import type { TargetName } from '../lib/targets.js';
import { binaryTool } from '../lib/toolchains.js';
import type { Verdict } from '../scenario.js';

type Link = Pick<Program, 'type' | 'linker'> & {
  readonly callee?: string;
  readonly alone?: true;
  readonly stripped?: true;
};

const SOURCES = [
  ...MODULE.slice(0, -1),
  'fips_imports.c',
  ...MODULE.slice(-1),
  PREMAIN,
  'imports_app.c',
  'app.c',
];

const LINKS: Record<string, Link> = {
  pie: { type: 'pie' },
  fixed: { type: 'exe' },
  redirected: { type: 'exe', callee: 'strcoll' },
};

const NATIVE_LINKS: Record<string, Link> = {
  ...LINKS,
  lld: { type: 'exe', linker: 'lld', stripped: true },
  gold: { type: 'pie', linker: 'gold', stripped: true },
  // Each imports its callee alone, so both have it in one slot and their hashed bytes are equal.
  'only-strcmp': { type: 'pie', alone: true },
  'only-strcoll': { type: 'pie', alone: true, callee: 'strcoll' },
};

const OTHER_TARGETS = ['x86', 'thumb', 'arm64', 'mips', 'sparc64', 's390x', 'ppc64'] as const;

function scenario(target: TargetName, links: Record<string, Link>): Scenario {
  return {
    name: target.replace('elf', 'relinked'),
    async build(workshop) {
      // On ppc64 a function's address is that of its descriptor, so only a probe finds the code.
      const kind = target === 'elf-ppc64' ? 'probe' : 'aware';
      const verdicts: Verdict[] = [];
      for (const [name, { callee = 'strcmp', alone, stripped, ...link }] of Object.entries(links)) {
        const program: Program = {
          ...{ name, target, kind, flags: ['-fPIC'], ...link },
          sources: SOURCES.filter((source) => !alone || source !== 'imports_app.c'),
          sourceFlags: { 'fips_imports.c': [`-DCALLEE=${callee}`] },
        };
        const { bytes, entry } = (await buildProgram(workshop, program)).embedded;
        workshop.write(name, bytes);
        if (stripped) await workshop.step(binaryTool(program, 'strip'), name);
        verdicts.push({
          file: name,
          run: 'passes',
          statuses: ['valid'],
          digests: [entry.modules[0]?.digest ?? null],
        });
      }
      return { verdicts };
    },
  };
}

export const scenarios: Scenario[] = [
  scenario('elf-x64', NATIVE_LINKS),
  ...OTHER_TARGETS.map((cpu) => scenario(`elf-${cpu}`, LINKS)),
];
