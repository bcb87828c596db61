import { expect, test } from 'vitest';
import { verdictStatus } from '../../cli/status.js';
import { corpusEntries } from '../../corpus/manifest.js';
import { readScenarios } from '../../corpus/scenario.js';
import { verify } from '../../src/index.js';
import { corpusPath } from '../support/files.js';
import { incorekit } from '../support/run.js';

test('verify --strict prints OK for no file that makes it fail', () => {
  const names = [
    ...corpusEntries({ state: 'embedded' }).flatMap(({ name, finding }) => (finding ? name : [])),
    ...readScenarios().flatMap(({ name, verdicts }) =>
      verdicts
        .filter(({ statuses, options }) => !options && statuses.includes('valid'))
        .map(({ file }) => `${name}/${file}`),
    ),
  ];
  const failing = names.map(corpusPath).filter((path) => verdictStatus(verify(path), true) === 1);
  expect(failing.length).toBeGreaterThan(15);
  const { status, stdout } = incorekit('verify', '--strict', ...failing);
  expect(status).toBe(1);
  expect(stdout.split('\n').filter((line) => /\bOK\b/.test(line))).toEqual([]);
});
