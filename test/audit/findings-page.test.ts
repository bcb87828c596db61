import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../support/files.js';

function textOf(...folders: string[]): string {
  return folders
    .flatMap((folder) =>
      readdirSync(join(ROOT, folder), { recursive: true, encoding: 'utf8' })
        .filter((name) => name.endsWith('.ts'))
        .map((name) => readFileSync(join(ROOT, folder, name), 'utf8')),
    )
    .join('\n');
}

function captured(text: string, pattern: RegExp): string[] {
  return [...new Set([...text.matchAll(pattern)].map(([, code]) => code!))].sort();
}

const [PAGE = '', EXCEPTIONS = ''] = readFileSync(join(ROOT, 'docs/findings.md'), 'utf8').split(
  '\n## Cures that no test runs',
);
const DOCUMENTED = captured(PAGE, /^- `([a-z-]+)` \((?:error|warning|info)/gm);

test('docs/findings.md has an entry for each finding in the source, and for no other', () => {
  const source = textOf('src');
  const raised = captured(
    source,
    /(?:\bcode: |\(\s*)'([a-z]+(?:-[a-z]+)*)',\s+(?:severity\b|'(?:error|warning|info)')/g,
  );
  expect(raised.length).toBeGreaterThan(60);
  expect(raised.filter((code) => !DOCUMENTED.includes(code))).toEqual([]);
  expect(DOCUMENTED.filter((code) => !source.includes(`'${code}'`))).toEqual([]);
});

test('each error and warning has a test that is titled as its cure, unless the page says why it has none', () => {
  const tested = captured(textOf('test', 'corpus/scenarios'), /\bcure of ([a-z-]+)/g);
  const untested = captured(PAGE, /^- `([a-z-]+)` \((?:error|warning)/gm).filter(
    (code) => !tested.includes(code),
  );
  expect(untested).toEqual(captured(EXCEPTIONS, /`([a-z]+(?:-[a-z]+)+)`/g));
});
