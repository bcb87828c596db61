import { basename } from 'node:path';
import { expect, test } from 'vitest';
import { objectDiffLines } from '../../cli/views/diff-object.js';
import { diff, scan, type DiffReport } from '../../src/index.js';
import { APP, OBJECT, pathIn } from './support.js';

const textOf = (report: DiffReport, most = 10): string =>
  objectDiffLines(report, most)
    .map((line) => line.map((span) => (typeof span === 'string' ? span : span.text)).join(''))
    .join('\n');

test('diff of an object and its program is the same, in either order', () => {
  expect(diff(OBJECT, APP)).toMatchObject({
    status: 'same',
    modules: [{ b: { canister: { status: 'match' } } }],
  });
  expect(diff(APP, OBJECT)).toMatchObject({
    status: 'same',
    modules: [{ a: { canister: { status: 'match' } } }],
  });
  expect(textOf(diff(OBJECT, APP))).toContain('The module is this object, linked.');
});

test('diff lists the places that differ from an object', () => {
  const report = diff(OBJECT, pathIn('x64', 'other-import'));
  expect(report.status).toBe('different');
  expect(textOf(report)).toMatch(/fips_log\+0x\w+\n +goes to the import _exit, not to write/);
  expect(textOf(report, 0)).toContain('and 1 more (see --max-runs)');
});

test('scan compares every module', async () => {
  const outcomes: Record<string, string | undefined> = {};
  for await (const { path, modules } of scan(pathIn('x64', ''), { canister: OBJECT, jobs: 1 })) {
    outcomes[basename(path!)] = modules[0]?.canister?.status;
  }
  expect(outcomes).toMatchObject({ app: 'match', 'other-call': 'different', 'other-constant': 'different' });
});

test('scan refuses a wrong canister before it looks at any file', async () => {
  await expect(scan(APP, { canister: APP }).next()).rejects.toThrow('the canister: is already linked');
});
