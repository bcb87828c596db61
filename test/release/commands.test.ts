import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { corpusPath } from '../support/files.js';
import { jsonLines, runProgram } from '../support/run.js';
import { schemaErrors } from '../support/schema.js';

/** What the first release printed for these commands. The file is a record: never make it anew. */
const RECORDED = jsonLines(readFileSync(new URL('schema-1.jsonl', import.meta.url), 'utf8'));

/** Wording and evidence may get better; fields and values stay. */
function withAnyWording(reports: unknown) {
  const FREE = ['message', 'reason', 'foundBy'];
  return JSON.parse(JSON.stringify(reports), (key, value) =>
    FREE.includes(key) && value !== null ? expect.any(value.constructor) : value,
  );
}

/** An `info` fails nothing, so a later release may add a kind. */
function withoutNewNotes(reports: unknown) {
  const isNew = ({ code, severity }) =>
    severity === 'info' && !JSON.stringify(RECORDED).includes(`"${code}"`);
  return JSON.parse(JSON.stringify(reports), (key, value) =>
    key === 'findings' ? value.filter((finding) => !isNew(finding)) : value,
  );
}

test.each(RECORDED)('$command prints what it did when released', ({ command, status, reports }) => {
  const today = runProgram('incorekit', command.split(' '), { cwd: corpusPath('') });
  expect(withoutNewNotes(jsonLines(today.stdout))).toMatchObject(withAnyWording(reports));
  expect(today.status).toBe(status);
  expect([...reports, ...jsonLines(today.stdout)].flatMap(schemaErrors)).toEqual([]);
});
