import { expect, test } from 'vitest';
import { corpusModule } from '../../corpus/manifest.js';
import { optionsIn, readScenarios, scenarioFolder } from '../../corpus/scenario.js';
import { verify } from '../../src/index.js';
import { corpusPath, tempFolder } from '../support/files.js';
import { incorekit, mustRun, programPath, runProgram, runTool } from '../support/run.js';

/** What `incorekit COMMAND PATH` writes to a pseudo-terminal. */
function onTerminal(command: string, path: string, env = {}): string {
  const words = { NODE: process.execPath, PROGRAM: programPath('incorekit'), COMMAND: command, FILE: path };
  return runTool('script', ['-qc', '"$NODE" "$PROGRAM" "$COMMAND" "$FILE"', '/dev/null'], {
    env: { ...words, SHELL: '/bin/sh', TERM: 'xterm', NO_COLOR: undefined, ...env },
  }).stdout.replaceAll('\r\n', '\n');
}

const PATH = corpusPath('elf-x64-aware.embedded');

test('inspect uses colour on a terminal', () => {
  expect(onTerminal('inspect', PATH)).toContain('\x1b[32mvalid\x1b[0m');
});

test.each([{ NO_COLOR: '1' }, { TERM: 'dumb' }])('and none with %j', (env) => {
  expect(onTerminal('inspect', PATH, env)).toBe(incorekit('inspect', PATH).stdout);
});

test('scan shows a progress line on a terminal, and erases it before the summary', () => {
  const output = onTerminal('scan', '/usr/lib');
  expect(output).toContain('Scanning: ');
  expect(output.slice(output.lastIndexOf('Scanning: '))).toContain('\r\x1b[K');
});

test.each(['elf-x64-hole', 'bssl-x64-sha512.so.embedded', 'go-x64'])(
  'the openssl command that --dump prints confirms the digest of %s',
  (name) => {
    const cwd = tempFolder();
    const { stdout } = runProgram('incorekit', ['inspect', '--dump', "it's $HOME", corpusPath(name)], {
      cwd,
    });
    const command = stdout.trimEnd().split('\n').at(-1)!;
    expect(mustRun('sh', ['-c', command], { cwd })).toContain(corpusModule(name).digest);
  },
);

test('and so it does for every other scheme, whatever its key', () => {
  const confirmed = new Set<string>();
  for (const { name, verdicts } of readScenarios()) {
    for (const verdict of verdicts.filter(({ statuses }) => statuses.join() === 'valid')) {
      const [path, options] = [
        `${scenarioFolder(name)}/${verdict.file}`,
        optionsIn(scenarioFolder(name), verdict),
      ];
      const { scheme, computed } = verify(path, options).modules[0]!;
      if (confirmed.has(scheme)) continue;
      const [cwd, flags] = [tempFolder(), Object.entries(options).map(([key, value]) => `--${key}=${value}`)];
      const { stdout } = runProgram('incorekit', ['inspect', '--dump', 'message', ...flags, path], { cwd });
      expect(mustRun('sh', ['-c', stdout.trimEnd().split('\n').at(-1)!], { cwd })).toContain(computed);
      confirmed.add(scheme);
    }
  }
  expect([...confirmed]).toEqual(expect.arrayContaining(['wolfcrypt', 'symcrypt', 'android-kernel']));
});
