import { basename, join } from 'node:path';
import { expect, test } from 'vitest';
import { run, type Runnable } from '../../corpus/lib/runners.js';
import { Transcript } from '../../corpus/lib/transcript.js';
import { embed, verify } from '../../src/index.js';
import { corpusCopy, tempFolder } from '../support/files.js';
import { codesOf, onlyModule } from '../support/reports.js';
import { mustRun } from '../support/run.js';

const X64: Runnable = { target: 'elf-x64', type: 'shared' };

async function outcomeOf(path: string, program: Runnable): Promise<string | undefined> {
  return new Transcript(await run(path, program)).outcome;
}

test.each([
  ['wolfcrypt-x64/unsealed', 'elf-x64', 'shared'],
  ['wolfcrypt-x86/unsealed', 'elf-x86', 'shared'],
  ['wolfcrypt-thumb/unsealed', 'elf-thumb', 'shared'],
  ['wolfcrypt-arm64/unsealed', 'elf-arm64', 'static'],
  ['wolfcrypt-generation-1/unsealed', 'elf-x64', 'static'],
  ['wolfcrypt-generation-6/unsealed', 'elf-x64', 'pie'],
  ['wolfcrypt-macho-arm64/unsealed', 'macho-arm64', 'shared'],
  ['wolfcrypt-pe-x64/unsealed.dll', 'pe-x64-msvc', 'shared'],
  ['wolfcrypt-pe-x86/unsealed.dll', 'pe-x86-msvc', 'shared'],
  ['symcrypt-x64/unsealed', 'elf-x64', 'shared'],
  ['symcrypt-arm64/unsealed', 'elf-arm64', 'shared'],
  ['symcrypt-thumb/unsealed', 'elf-thumb', 'shared'],
] as const)('%s passes its self-test after embed, stripped first or not', async (name, target, type) => {
  const [whole, stripped] = [corpusCopy(name), join(tempFolder(), basename(name))];
  mustRun('llvm-strip-19', [whole, '-o', stripped]);
  for (const path of [whole, stripped]) {
    embed(path);
    expect(await outcomeOf(path, { target, type })).toBe('passes');
  }
});

test('a SymCrypt library with no section table passes after embed', async () => {
  const path = corpusCopy('symcrypt-x64/unsealed');
  mustRun('llvm-strip-19', ['--strip-sections', path]);
  embed(path);
  expect(await outcomeOf(path, X64)).toBe('passes');
});

test.each([['strip'], ['llvm-strip-19', '--strip-sections'], ['objcopy', '--remove-section=.comment']])(
  'the cure of stripped-after-sealing, after %s, is to embed again',
  async (tool, ...flags) => {
    const path = corpusCopy('symcrypt-x64/unsealed');
    embed(path);
    mustRun(tool, [...flags, path]);
    expect(await outcomeOf(path, X64)).toBe('fails');
    expect(onlyModule(path).findings).toMatchObject([{ code: 'stripped-after-sealing', severity: 'error' }]);
    expect(embed(path).edits.map(({ purpose }) => purpose)).toEqual(['digest']);
    expect(await outcomeOf(path, X64)).toBe('passes');
  },
);

test.each([
  ['cure of stripped-after-sealing', 'symcrypt-damaged/stripped-afterwards'],
  ['cure of damaged-record', 'symcrypt-damaged/changed-key-address'],
  ['cure of relocated-words-differ', 'symcrypt-lld/sealed-by-file'],
])('%s: embed makes %s pass', async (_, name) => {
  const path = corpusCopy(name);
  embed(path);
  expect(codesOf(onlyModule(path))).toEqual([]);
  expect(await outcomeOf(path, X64)).toBe('passes');
});

test("wolfCrypt's objects are reported once, as not yet linked", () => {
  const cwd = tempFolder();
  const statuses = ['first', 'check', 'last'].map((name) => {
    mustRun('gcc', ['-c', join(import.meta.dirname, `../../corpus/src/wolfcrypt/${name}.c`)], { cwd });
    const { modules } = verify(join(cwd, `${name}.o`));
    return modules.map((module) => [module.status, ...codesOf(module)]);
  });
  expect(statuses).toEqual([[], [], [['undetermined', 'unlinked-object']]]);
});
