import { isUtf8 } from 'node:buffer';
import {
  copyFileSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { beforeAll, describe, expect, test } from 'vitest';
import { corpusModule } from '../../corpus/manifest.js';
import { corpusPath, ROOT, tempFolder } from '../support/files.js';
import { npm, projectWith } from '../support/npm.js';
import { testEveryProgram } from '../support/programs.js';
import { mustRun, runTool } from '../support/run.js';

const NAME = 'elf-x64-aware';
const { devDependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));

/** A repository of the work tree as it is now, without what is ignored: dist/ must be built anew. */
function snapshot(): string {
  const folder = join(tempFolder(), 'a checkout');
  const listing = mustRun('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], {
    cwd: ROOT,
  });
  for (const file of listing.split('\0').filter((file) => file && existsSync(join(ROOT, file)))) {
    mkdirSync(dirname(join(folder, file)), { recursive: true });
    copyFileSync(join(ROOT, file), join(folder, file));
  }
  const identity = ['-c', 'user.name=test', '-c', 'user.email=test@example.invalid'];
  for (const step of [['init'], ['add', '.'], ['commit', '--message', 'Snapshot']]) {
    mustRun('git', [...identity, ...step], { cwd: folder });
  }
  return folder;
}

/** A PATH with Node, npm and what they need to fetch from git, but no compiler, make or Python. */
function withoutCompiler() {
  const PATH = tempFolder();
  for (const tool of ['node', 'npm', 'git', 'sh', 'env', 'sed', 'basename', 'uname']) {
    symlinkSync(mustRun('sh', ['-c', `command -v ${tool}`]).trim(), join(PATH, tool));
  }
  return { PATH };
}

let tarball: string;

beforeAll(() => {
  const checkout = snapshot();
  symlinkSync(join(ROOT, 'node_modules'), join(checkout, 'node_modules'));
  tarball = join(checkout, npm(checkout, ['pack', '--silent']).trim().split('\n').at(-1)!);
});

describe('the tarball', () => {
  test.each([
    ['publint', ['--strict'], /All good|Suggestions/],
    ['attw', [], /No problems found/],
  ])('passes %s', (tool, flags, verdict) => {
    expect(mustRun(join(ROOT, 'node_modules/.bin', tool), [tarball, ...flags])).toMatch(verdict);
  });

  test('holds the JSON Schema, and nothing but text', () => {
    const folder = tempFolder();
    mustRun('tar', ['-xf', tarball, '-C', folder]);
    const names = readdirSync(folder, { recursive: true, encoding: 'utf8' });
    const files = names.filter((name) => statSync(join(folder, name)).isFile());
    const isText = (bytes: Buffer) => isUtf8(bytes) && !bytes.includes(0);
    expect(files).toContain('package/schema/report.schema.json');
    expect(files.filter((name) => !isText(readFileSync(join(folder, name))))).toEqual([]);
  });
});

describe.each([22, 24])('under Node %i', (major) => {
  let project: string;
  // The package `node` installs this one, by a script.
  const runtime = `node-${process.platform}-${process.arch}`;
  const node = () => join(project, 'node_modules', runtime, 'bin/node');

  beforeAll(() => {
    project = projectWith([tarball, `${runtime}@${major}`]);
    expect(mustRun(node(), ['--version'])).toMatch(`v${major}.`);
  });

  testEveryProgram((name) => [node(), join(project, 'node_modules/incorekit/dist/bin', `${name}.js`)]);

  test("a program starts from Node's own compile cache the second time", () => {
    const args = [join(project, 'node_modules/.bin/incorekit'), 'digest', corpusPath(NAME)];
    const env = { XDG_CACHE_HOME: tempFolder(), NODE_DEBUG_NATIVE: 'COMPILE_CACHE' };
    const [first, second] = [runTool(node(), args, { env }), runTool(node(), args, { env })];
    expect(first.stderr).not.toMatch(/programs.js was accepted/);
    expect(second.stderr).toMatch(/programs.js was accepted/);
    expect(second.stdout).toContain(corpusModule(NAME).digest);
  });
});

describe.each([
  ['npm pack', () => tarball],
  ['a git+file URL', () => `git+${pathToFileURL(snapshot()).href}`],
])('installed with no compiler from %s', (_, specifierOf) => {
  let project: string;
  const node = (...args: string[]) => mustRun(process.execPath, args, { cwd: project });

  beforeAll(() => {
    const tools = ['typescript', '@types/node'].map((name) => `${name}@${devDependencies[name]}`);
    project = projectWith([specifierOf(), ...tools], withoutCompiler());
  });

  testEveryProgram((name) => [join(project, 'node_modules/.bin', name)]);

  test('--io mmap says what to install', () => {
    const program = join(project, 'node_modules/.bin/incorekit');
    const { status, stderr } = runTool(program, ['verify', '--io', 'mmap', corpusPath(NAME)]);
    expect(stderr).toContain('needs the optional package @riaskov/mmap-io');
    expect(status).toBe(2);
  });

  test('the CMake module is there', () => {
    const shipped = mustRun('git', ['ls-files', 'cmake'], { cwd: ROOT }).trim().split('\n');
    expect(shipped[0]).toMatch(/\.cmake$/);
    expect(shipped.filter((file) => !existsSync(join(project, 'node_modules/incorekit', file)))).toEqual([]);
  });

  test.each([
    ['module', "import { embed, IncorekitError, scan, verify } from 'incorekit'; import fs from 'node:fs';"],
    [
      'commonjs',
      "const { embed, IncorekitError, scan, verify } = require('incorekit'), fs = require('node:fs');",
    ],
  ])('the library works as %s', (type, imports) => {
    const script = `${imports}
      const bytes = fs.readFileSync(process.argv[1]);
      embed(bytes);
      console.log(verify(bytes).modules[0].embedded);
      try { verify('no-such-file'); } catch (error) { console.log(error instanceof IncorekitError, error.code); }
      (async () => { for await (const report of scan([process.argv[1]])) console.log(report.status); })();`;
    const output = node(`--input-type=${type}`, '-e', script, corpusPath(NAME));
    expect(output).toBe(`${corpusModule(NAME).digest}\ntrue not-found\nunpatched\n`);
  });

  test.each(['mts', 'cts'])(
    'a program in a .%s file, written for the first release, compiles and runs',
    (extension) => {
      copyFileSync(join(ROOT, 'test/release/consumer.ts'), join(project, `released.${extension}`));
      node(
        'node_modules/typescript/bin/tsc',
        '--strict',
        '--module',
        'node16',
        '--skipLibCheck',
        `released.${extension}`,
      );
      const program = `released.${extension.replace('t', 'j')}`;
      expect(node(program, corpusPath(NAME), corpusModule(NAME).digest!, join(tempFolder(), 'copy'))).toBe(
        'done\n',
      );
    },
  );

  test('the type declarations hold under a strict consumer of either kind', () => {
    const source = `
      import { digest, embed, IncorekitError, verify, type FileStatus } from 'incorekit';
      export const status: FileStatus = verify(new Uint8Array(), { arch: 'arm' }).status;
      export const written: boolean = embed('file', { dryRun: true }).written;
      export const hex: string | undefined = digest('file')[0]?.digest;
      export const isSigned = (error: unknown) => error instanceof IncorekitError && error.code === 'signed';
      // @ts-expect-error There is no such scheme.
      verify('file', { scheme: 'rot13' });
      // @ts-expect-error A digest may be unknown.
      export const computed: string = verify('file').modules[0]!.computed;`;
    const files = ['consumer.mts', 'consumer.cts'];
    for (const file of files) writeFileSync(join(project, file), source);
    const flags = ['--strict', '--exactOptionalPropertyTypes', '--noUncheckedIndexedAccess', '--noEmit'];
    expect(node('node_modules/typescript/bin/tsc', ...flags, '--module', 'node16', ...files)).toBe('');
  });
});
