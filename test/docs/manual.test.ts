import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { COMMANDS } from '../../cli/commands/index.js';
import { parse } from '../../cli/parse.js';
import { SCHEME_NAMES } from '../../src/index.js';
import { ROOT } from '../support/files.js';

const PAGES = [
  ...['README.md', 'CONTRIBUTING.md', 'SECURITY.md', 'examples/README.md'],
  ...readdirSync(join(ROOT, 'docs'), { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith('.md'))
    .map((name) => join('docs', name)),
];
const MAX_TABLE_WIDTH = 160;

const read = (page: string) => readFileSync(join(ROOT, page), 'utf8');

function anchorsOf(page: string): string[] {
  const headings = read(page).matchAll(/^#+ (.*)$/gm);
  return Array.from(headings, ([, text]) =>
    text!
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}

test('every link leads somewhere', () => {
  const broken = PAGES.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].flatMap(([link, path, anchor]) => {
      const target = path ? join(dirname(page), path) : page;
      const isThere = existsSync(join(ROOT, target)) && (!anchor || anchorsOf(target).includes(anchor));
      return isThere ? [] : `${page}: ${link}`;
    }),
  );
  expect(broken).toEqual([]);
});

test('no table holds paragraphs', () => {
  const isWide = (line: string) => line.startsWith('|') && line.length > MAX_TABLE_WIDTH;
  expect(PAGES.filter((page) => read(page).split('\n').some(isWide))).toEqual([]);
});

test('the README leads to every page, and has a row for every scheme', () => {
  const readme = read('README.md');
  expect(PAGES.filter((page) => page !== 'README.md' && !readme.includes(`(${page}`))).toEqual([]);
  expect(SCHEME_NAMES.filter((name) => !readme.includes(`| [\`${name}\`]`))).toEqual([]);
});

test('every option is in the manual', async () => {
  const manual = PAGES.map(read).join();
  for (const load of COMMANDS.values()) {
    const options = Object.keys((await load()).command.options);
    expect(options.filter((name) => !manual.includes(`--${name}`))).toEqual([]);
  }
});

test('every command that the manual shows has options that exist', async () => {
  const lines = PAGES.flatMap((page) => [
    ...read(page).matchAll(/^(?:\$ |.*\| )?incorekit (\w+ [^#|\n]*)/gm),
  ]);
  const commands = lines
    .map(([, words]) => words!.trim().split(/ +/))
    .filter(([name]) => COMMANDS.has(name!));
  expect(commands.length).toBeGreaterThan(20);
  for (const words of commands) await parse(words);
});
