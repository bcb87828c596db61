import { createHmac } from 'node:crypto';
import { expect, test } from 'vitest';
import { buildUnpatched, PIE } from '../../corpus/lib/faults.js';
import { offsetOfOnly, overwritten, withBitFlipped } from '../../corpus/lib/layout.js';
import {
  buildSealed,
  CALLING_PREMAIN,
  FOLDED,
  linkCopies,
  Names,
  PLACEHOLDER,
  PROBE,
  RETURNING_ONE,
  UNREGISTERED,
  withSymbolValues,
} from '../../corpus/lib/openssl-faults.js';
import { compileProgram, MODULE, runBytes, type Program } from '../../corpus/lib/program.js';
import { link } from '../../corpus/lib/toolchains.js';
import { Workshop } from '../../corpus/lib/workshop.js';
import { embed, verify } from '../../src/index.js';
import { corpusBytes } from '../support/files.js';

/** Each test shows a finding, does what its message advises, and runs the result. */

function alarmsOf(bytes: Buffer): string[] {
  const findings = verify(bytes).modules.flatMap((module) => module.findings);
  return findings.filter(({ severity }) => severity !== 'info').map(({ code }) => code);
}

async function expectCured(workshop: Workshop, program: Program, bytes: Buffer): Promise<void> {
  embed(bytes);
  expect([verify(bytes).status, ...alarmsOf(bytes)]).toEqual(['valid']);
  expect((await runBytes(workshop, program, bytes)).outcome).toBe('passes');
}

const ARM64: Program = { ...PROBE, target: 'elf-arm64' };
const MINGW: Program = { name: 'app.exe', target: 'pe-x64-mingw', type: 'exe', kind: 'probe' };
const BELOW_4_GIB = ['-Wl,--image-base=0x400000,--disable-dynamicbase'];

test.each<[string, Program, Program]>([
  ['cure of null-reference-point', ARM64, { ...ARM64, kind: 'aware' }],
  ['cure of truncated-reference-point', MINGW, { ...MINGW, linkFlags: BELOW_4_GIB }],
  [
    'cure of start-up-not-run',
    { ...PIE, sourceFlags: UNREGISTERED },
    { ...PIE, sourceFlags: CALLING_PREMAIN },
  ],
  ['cure of no-comparison', RETURNING_ONE, PROBE],
  ['cure of empty-text', FOLDED, { ...FOLDED, flags: [], linkFlags: [] }],
  ['cure of reversed-range', { ...PIE, sources: [...MODULE.toReversed(), 'fips_premain.c', 'app.c'] }, PIE],
])('%s: build it as advised', async (title, faulty, mended) => {
  const workshop = new Workshop();
  expect(alarmsOf(await buildUnpatched(workshop, faulty))).toContain(title.replace('cure of ', ''));
  await expectCured(workshop, mended, await buildUnpatched(workshop, mended));
});

test('cure of no-self-test: call the check, and link the start-up code in', async () => {
  const workshop = new Workshop();
  const linkFlags = ['/opt:ref'];
  const program: Program = { ...MINGW, target: 'pe-x64-msvc', type: 'static', kind: 'aware', linkFlags };
  // In sections of their own, the linker can drop the functions that nothing calls.
  const sourceFlags = { 'fips_module.c': ['-ffunction-sections', '-DCODE_UNGROUPED'] };
  const module = await compileProgram(workshop, { ...program, sourceFlags, sources: MODULE });
  workshop.write('idle.c', 'int app_main(void) { return 0; }\n');
  await workshop.step('clang-19', '--target=x86_64-pc-windows-msvc', '-c', 'idle.c', '-o', 'idle.o');
  await link(workshop, program, [...module, 'idle.o'], 'idle.exe');
  expect(alarmsOf(workshop.read('idle.exe'))).toContain('no-self-test');
  await expectCured(workshop, program, await buildUnpatched(workshop, program));
});

test('cure of damaged-reference-point, cure of symbols-disagree: link it again', async () => {
  const workshop = new Workshop();
  await buildSealed(workshop, PROBE);
  const getter = (await Names.of(workshop, PROBE)).offset('FIPS_text_start');
  // Its `lea` has a displacement of 4 bytes, from the fourth on.
  expect(alarmsOf(withBitFlipped(workshop.read('app'), getter + 6))).toEqual(['damaged-reference-point']);
  const renamed = await withSymbolValues(workshop, 'app', (name, at) =>
    name === 'FIPS_rodata_end' ? at - 8n : at,
  );
  expect(alarmsOf(renamed)).toEqual(['symbols-disagree']);
  await expectCured(workshop, PROBE, await buildUnpatched(workshop, PROBE));
});

test.each<[string, Program, string, number]>([
  ['cure of thumb-off-by-one', { ...PIE, target: 'elf-thumb' }, 'X', 1],
  ['cure of original-tool-digest', PROBE, '', 0],
])('%s: run embed', async (title, program, suffix, thumbBit) => {
  const workshop = new Workshop();
  const bytes = await buildUnpatched(workshop, program);
  const names = await Names.of(workshop, program);
  const [start, end] = ['start', 'end'].map((edge) => names.offset(`FIPS_text_${edge}${suffix}`) | thumbBit);
  const digest = createHmac('sha1', 'etaonrishdlcupfm')
    .update(bytes.subarray(start, end))
    .update(bytes.subarray(names.offset('FIPS_rodata_start'), names.offset('FIPS_rodata_end')))
    .digest('hex');
  const wrong = overwritten(bytes, offsetOfOnly(bytes, PLACEHOLDER), Buffer.from(digest));
  expect(alarmsOf(wrong)).toEqual([title.replace('cure of ', '')]);
  expect((await runBytes(workshop, program, wrong)).outcome).toBe('fails');
  await expectCured(workshop, program, wrong);
});

test('cure of too-many-modules: link fewer copies', async () => {
  const workshop = new Workshop();
  const crowded = await linkCopies(workshop, 'crowded', 17);
  expect(alarmsOf(crowded)).toEqual(['too-many-modules']);
  expect(() => embed(crowded)).toThrow('more than 16 copies');
  await expectCured(workshop, PROBE, await linkCopies(workshop, 'app', 16));
});

test('embed seals a module that checks its own file, which then passes', async () => {
  const bytes = corpusBytes('check-of-own-file/unpatched-cisco.exe');
  await expectCured(new Workshop(), { ...MINGW, type: 'static' }, bytes);
});
