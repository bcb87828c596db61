import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { COMMANDS } from '../../cli/commands/index.js';
import { complete } from '../../cli/completion.js';
import { helpText } from '../../cli/help.js';
import { helpRequest, parse } from '../../cli/parse.js';
import { SCHEME_NAMES } from '../../src/index.js';
import { ROOT } from '../support/files.js';
import { incorekit, mustRun, programPath, runProgram } from '../support/run.js';

test('--version prints the version of the package', () => {
  const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  expect(incorekit('--version')).toEqual({ status: 0, stdout: `${version}\n`, stderr: '' });
});

test('--help lists every command and the exit statuses', () => {
  const { status, stdout } = incorekit('--help');
  expect(status).toBe(0);
  for (const name of COMMANDS.keys()) expect(stdout).toContain(`incorekit ${name} `);
  expect(stdout).toContain('Exit status:');
});

describe.each([...COMMANDS])('%s', (name, load) => {
  test('has help with every option and example', async () => {
    const { options, examples } = (await load()).command;
    const help = await helpText([name, '--help']);
    expect(examples.length).toBeGreaterThan(0);
    for (const option of Object.keys(options)) expect(help).toContain(`--${option}`);
    expect(help).toContain(`Examples:\n  incorekit ${name} `);
  });

  test('has examples that parse', async () => {
    for (const [example] of (await load()).command.examples) {
      expect(await parse([name, ...example.split(' ')]), example).toMatchObject({ name });
    }
  });
});

test.each([
  ['embed --json true -q help', ['true', 'help'], { json: [true], quiet: [true] }],
  ['embed 0123 1e3 --arch=1e3 --arch arm', ['0123', '1e3'], { arch: ['1e3', 'arm'] }],
  [
    'embed --symbols=-a=b --map - - -- -a --json --',
    ['-', '-a', '--json', '--'],
    { symbols: ['-a=b'], map: ['-'] },
  ],
  [
    'embed -qno out -oother -o=third a',
    ['a'],
    { quiet: [true], 'dry-run': [true], output: ['out', 'other', 'third'] },
  ],
  ['embed -oapp.so --map="a" b', ['b'], { output: ['app.so'], map: ['"a"'] }],
  ['--json embed --no-json verify', ['verify'], { json: [true, false] }],
])('%s is parsed', async (line, operands, given) => {
  expect(await parse(line.split(' '))).toMatchObject({
    name: 'embed',
    operands,
    given: new Map(Object.entries(given)),
  });
});

test.each([
  ['embed file -h', ['embed', '-h']],
  ['help verify', ['verify', '--help']],
  ['--version', ['--version']],
  ['verify help', undefined],
  ['verify -- --help', undefined],
])('the help that %s asks for is %j', (line, request) => {
  expect(helpRequest(line.split(' '))).toEqual(request);
});

test.each([
  [[], 'no command given'],
  [['check', 'a'], 'unknown command check'],
  [['verify'], 'usage: incorekit verify [options] FILE...'],
  [['verify', '--jsn', 'a'], 'unknown option --jsn'],
  [['verify', '-file'], 'put -- before a file of that name'],
  [['verify', '--json=1', 'a'], '--json takes no value'],
  [['verify', '--arch', '--json', 'a'], '--arch needs a value'],
  [['verify', 'a', '--arch'], '--arch needs a value'],
  [['verify', '--arch=', 'a'], '--arch needs a value'],
  [['verify', '--scheme', 'rot13', 'a'], `--scheme takes one of ${SCHEME_NAMES.join(', ')}, not rot13`],
  [['embed', '-o', 'out', 'a', 'b'], '--output takes only one FILE'],
])('%j is a usage error of one line', (args, message) => {
  const { status, stdout, stderr } = incorekit(...args);
  expect({ status, stdout }).toEqual({ status: 2, stdout: '' });
  expect(stderr).toMatch(/^incorekit: [^\n]+\n$/);
  expect(stderr).toContain(message);
});

describe('completion', () => {
  test.each([
    [['ver'], ['verify']],
    [['embed', '--dr'], ['--dry-run']],
    [['verify', '--scheme', 'b'], ['boringssl']],
    [['verify', '--io', '=', 'm'], ['mmap']],
    [['verify', ''], []],
    [['verify', '--symbols', ''], []],
    [['verify', '--', '--j'], []],
  ])('of %j is %j', async (words, expected) => {
    expect(await complete(['incorekit', ...words])).toEqual(expected);
  });

  test('works in bash', () => {
    const script = `incorekit() { "$NODE" "$PROGRAM" "$@"; }
      eval "$(incorekit completion)"
      COMP_WORDS=(incorekit embed --for) COMP_CWORD=2
      _incorekit_yargs_completions
      echo "\${COMPREPLY[@]}"`;
    const env = { NODE: process.execPath, PROGRAM: programPath('incorekit'), SHELL: '/bin/bash' };
    expect(mustRun('bash', ['-c', script], { env })).toBe('--force\n');
  });

  test('falls back to file names in zsh', () => {
    expect(runProgram('incorekit', ['completion'], { env: { SHELL: '/bin/zsh' } }).stdout).toContain(
      '|| _files',
    );
  });
});
