import { Bench, SHARED, STATIC } from '../lib/boringssl-bench.js';
import { LONG_PLACEHOLDER, type BoringProgram } from '../lib/boringssl-program.js';
import { Layout, overwritten } from '../lib/layout.js';
import type { Scenario } from '../lib/scenarios.js';
import { compilerCommand } from '../lib/toolchains.js';
import type { Workshop } from '../lib/workshop.js';
import type { Verdict } from '../scenario.js';

/** What only the self-test's code shows. */

type Built = Promise<{ verdicts: Verdict[] }>;

const HIDDEN = { ...SHARED, hidesMarkers: true } as const;
const ARM64 = { target: 'elf-arm64' } as const;
const SHA512 = { flags: ['-DUSE_SHA512'], placeholder: LONG_PLACEHOLDER } as const;
/** `mov $1, %eax; ret` */
const RETURN_ONE = Buffer.from('b801000000c3', 'hex');

const STRIPPED: Readonly<Record<string, BoringProgram>> = {
  'x64-static': STATIC,
  'x64-static-sha512': { ...STATIC, ...SHA512 },
  'x64-static-O0': { ...STATIC, compiler: 'clang', flags: ['-O0'] },
  'x64.so': HIDDEN,
  'arm64-static': { ...STATIC, ...ARM64, flags: ['-mcmodel=tiny'] },
  'arm64.so': { ...HIDDEN, ...ARM64 },
};

async function changedAndStripped(workshop: Workshop): Built {
  const verdicts: Verdict[] = [];
  for (const [file, program] of Object.entries(STRIPPED)) {
    const bench = new Bench(workshop, program);
    await bench.link(file);
    await bench.seal(file);
    await bench.objcopy('--strip-all', file);
    bench.damage(file);
    verdicts.push(await bench.verdict(file, 'fails', { statuses: ['mismatch'] }));
  }
  return { verdicts };
}

async function bareReturns(workshop: Workshop): Built {
  const findings = { 'no-self-test': 'warning' } as const;
  const compiled = new Bench(workshop, { ...SHARED, flags: ['-DBARE_RETURN'] });
  await compiled.link('compiled.so');
  await compiled.objcopy('--strip-all', 'compiled.so');

  const comparison = new Bench(workshop, { ...STATIC, flags: ['-DBARE_COMPARISON', '-DPASSES_LENGTH'] });
  await comparison.link('comparison');
  await comparison.seal('comparison');
  await comparison.objcopy('--strip-all', 'comparison');

  // The cure of no-self-test is to build from unchanged source.
  const bench = new Bench(workshop, { ...STATIC, flags: ['-DTEST_MAY_NOT_REPORT'] });
  await bench.link('sound');
  await bench.seal('sound');
  const entry = /^(\w+) T BORINGSSL_integrity_test$/m.exec(await workshop.step('nm', 'sound'))?.[1];
  const offset = (await Layout.of(workshop.path('sound'), 'elf')).offsetOf(BigInt(`0x${entry}`)) ?? NaN;
  workshop.write('patched', overwritten(workshop.read('sound'), offset, RETURN_ONE));
  workshop.note('patched: write `return 1` over the start of the test');
  await bench.objcopy('--strip-all', 'patched', 'patched-stripped');
  return {
    verdicts: [
      await compiled.verdict('compiled.so', 'passes', {
        statuses: ['unpatched'],
        findings: { ...findings, 'empty-text': 'warning' },
      }),
      await comparison.verdict('comparison', 'passes', { statuses: ['valid'], findings }),
      await bench.verdict('patched', 'passes', { statuses: ['mismatch'], findings }),
      await bench.verdict('patched-stripped', 'passes', { statuses: ['undetermined'], findings }),
      await bench.verdict('sound', 'passes', { statuses: ['valid'] }),
    ],
  };
}

/** The markers are objects of their own, and the module is linked after them or between them. */
async function emptyText(workshop: Workshop): Built {
  const bench = new Bench(workshop, STATIC);
  const [slot = ''] = (await new Bench(workshop, SHARED).compile()).slice(-1);
  const sources = ['start', 'module', 'end'].map((name) => `boringssl/${name}.c`);
  await workshop.compile(compilerCommand(STATIC, '-DNO_SPAN_CHECK'), sources);
  // This form hashes no constants.
  for (const edge of ['start', 'end']) await bench.objcopy(`-NBORINGSSL_bcm_rodata_${edge}`, `${edge}.o`);
  await bench.link('empty', ['start.o', 'end.o', 'module.o', slot]);
  // The cure of empty-text.
  await bench.link('sound', ['start.o', 'module.o', 'end.o', slot]);
  for (const file of ['empty', 'sound']) await bench.seal(file);
  await bench.objcopy('--strip-all', 'empty', 'empty-stripped');
  const expected = { statuses: ['valid'], findings: { 'empty-text': 'warning' } } as const;
  return {
    verdicts: [
      await bench.verdict('empty', 'passes', expected),
      await bench.verdict('empty-stripped', 'passes', expected),
      await bench.verdict('sound', 'passes', { statuses: ['valid'] }),
    ],
  };
}

async function variants(workshop: Workshop): Built {
  const third = new Bench(workshop, { ...SHARED, flags: ['-DTHIRD_RANGE'] });
  await third.link('third-range.so');
  await third.seal('third-range.so');
  const told = new Bench(workshop, { ...STATIC, ...SHA512, flags: ['-DUSE_SHA512', '-DPASSES_LENGTH'] });
  await told.link('length-tells-hash');
  await told.objcopy('--strip-all', 'length-tells-hash');
  return {
    verdicts: [
      await third.verdict('third-range.so', 'passes', { statuses: ['undetermined'] }),
      await told.verdict('length-tells-hash', 'fails', { statuses: ['unpatched'] }),
    ],
  };
}

export const scenarios: Scenario[] = [
  { name: 'boringssl-changed-stripped', build: changedAndStripped },
  { name: 'boringssl-bare-return', build: bareReturns },
  { name: 'boringssl-empty-text', build: emptyText },
  { name: 'boringssl-variants', build: variants },
];
