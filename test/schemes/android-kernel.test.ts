import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { readScenario } from '../../corpus/scenario.js';
import { embed, verify } from '../../src/index.js';
import { corpusBytes, corpusCopy } from '../support/files.js';

const renamed = (name: string, from: string) => {
  const bytes = corpusBytes(name);
  for (let at; (at = bytes.indexOf(from)) >= 0;) bytes.write('x', at);
  return verify(bytes).modules[0]!;
};

test.each(['gki/copied', 'gki/connected', 'pixel/copied'])(
  'embed turns %s into the file that passed',
  (name) => {
    const path = corpusCopy(`android-kernel-${name}.ko`);
    embed(path);
    expect(
      readFileSync(path).equals(corpusBytes(`android-kernel-${name.replace(/\w+$/, 'sealed')}.ko`)),
    ).toBe(true);
  },
);

test.each([
  ['gki/linked', '.init.rela.text with objcopy'],
  ['pointer/connected', 'keep pointers out'],
  ['stray-branch/connected', 'type 280'],
])('embed refuses %s, which a digest would not make pass', (name, reason) => {
  const path = corpusCopy(`android-kernel-${name}.ko`);
  expect(() => embed(path)).toThrow(reason);
  expect(readFileSync(path).equals(corpusBytes(`android-kernel-${name}.ko`))).toBe(true);
});

test('a module that lost its names is not passed over', () => {
  expect(renamed('android-kernel-gki/changed.ko', 'fips140_')).toMatchObject({
    status: 'undetermined',
    version: 'fips140 1.0 for Linux 6.1.0',
  });
});

test('with no sign of its tables, a module is valid only with a warning', () => {
  expect(renamed('android-kernel-gki/digest-only.ko', 'fips140_rela_')).toMatchObject({
    status: 'valid',
    findings: [{ code: 'relocations-assumed', severity: 'warning' }],
  });
});

test('cure of relocations-assumed: the module that has the copies, and passed its check, has no finding', () => {
  const { file, run } = readScenario('android-kernel-gki').verdicts.find(({ file }) => file === 'sealed.ko')!;
  expect([run, verify(corpusBytes(`android-kernel-gki/${file}`)).modules[0]!.findings]).toEqual([
    'passes',
    [],
  ]);
});
