import { copyFileSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { PROGRAMS } from '../../cli/programs.js';
import { ROOT, tempFolder } from '../support/files.js';
import { testEveryProgram } from '../support/programs.js';
import { runTool, STANDALONE } from '../support/run.js';

const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));

function copyAs(name: string): string {
  const path = join(tempFolder(), name);
  copyFileSync(STANDALONE, path);
  return path;
}

describe('copied alone under the name of a program', () => {
  testEveryProgram((program) => [process.execPath, copyAs(program)]);
});

test.each([...PROGRAMS.keys()])('acts as %s by a link of that name, or by its first argument', (program) => {
  const file = copyAs('tools.cjs');
  const link = join(tempFolder(), program);
  symlinkSync(file, link);
  const env = { CC: undefined, FIPSLD_CC: undefined, FIPS_LINK: undefined };
  const byLink = runTool(link, [], { env });
  expect(byLink.stderr).toMatch(new RegExp(`^(usage:\\s+)?${program}\\b`, 'i'));
  expect(runTool(file, [program], { env })).toEqual(byLink);
});

test('the package installs the same programs', () => {
  expect(manifest.bin).toEqual(
    Object.fromEntries([...PROGRAMS.keys()].map((name) => [name, `dist/bin/${name}.js`])),
  );
});

test('carries the licence of each package in it', () => {
  const [, licences] = readFileSync(STANDALONE, 'utf8').split('/*! This file holds');
  for (const name of ['incorekit', ...Object.keys(manifest.dependencies)]) {
    expect(licences).toMatch(new RegExp(`^${name} \\d`, 'm'));
  }
});
