import { chmodSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { scan, type ScanOptions } from '../../../src/index.js';
import { makeTar, makeZip, type Members } from '../../support/archives.js';
import { runUnprivileged } from '../../support/faults.js';
import { corpusBytes, corpusPath, tempFile, tempFolder } from '../../support/files.js';
import { incorekit, jsonLines, runProgram } from '../../support/run.js';
import { withFlippedBit, withoutModule } from '../../support/samples.js';

const VALID = corpusBytes('elf-x64-aware.embedded');
const DAMAGED = withFlippedBit('elf-x64-aware.embedded');

function tree(files: Members): string {
  const root = tempFolder();
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), content);
  }
  return root;
}

/** `NAME: STATUS` for each report, or its error in place of the status. */
async function found(root: string, options?: ScanOptions): Promise<string[]> {
  const rows: string[] = [];
  for await (const { path, status, error } of scan(root, options)) {
    rows.push(`${path!.slice(root.length + 1)}: ${error?.message ?? status}`);
  }
  return rows;
}

test('a row for each module, a summary, and the worst status', () => {
  const root = tree({
    'a/fat': corpusBytes('macho-fat.embedded'),
    'a/go': corpusBytes('go-x64.embedded'),
    'b/damaged': DAMAGED,
    'b/plain': withoutModule(),
    'b/text': Buffer.from('MZ is how this text starts'),
    'b/Main.class': Buffer.from('cafebabe0000003400', 'hex'),
    empty: Buffer.alloc(0),
  });
  const { status, stdout, stderr } = incorekit('scan', root);
  expect(stdout.replaceAll(root, '').replace(/ +/g, ' ').split('\n')).toEqual([
    'valid openssl-fips x86_64 /a/fat',
    'valid openssl-fips aarch64 /a/fat',
    'valid go x86_64 /a/go',
    'mismatch openssl-fips x86_64 /b/damaged',
    '',
    'openssl-fips mismatch in /b/damaged',
    expect.stringContaining('mismatch: computed'),
    expect.any(String),
    '',
    'Scheme Version Modules',
    expect.stringMatching(/^openssl-fips FIPS 2.0.16 .* 2 valid, 1 mismatch$/),
    expect.stringMatching(/^go .* 1 valid$/),
    '',
    'Scanned 7 files (4 binaries, 0 archives).',
    'Found 4 modules: 3 valid, 1 mismatch.',
    '',
  ]);
  expect([status, stderr]).toEqual([1, '']);
  expect(incorekit('scan', join(root, 'a'), join(root, 'b/plain')).status).toBe(0);
});

test('it does not loop on links', async () => {
  const root = tree({ 'a/module': VALID });
  symlinkSync('..', join(root, 'a/up'));
  symlinkSync('self', join(root, 'self'));
  expect(await found(root)).toEqual(['a/module: valid']);
});

test('it goes on past what it cannot read', () => {
  const root = tree({ cut: VALID.subarray(0, 100), locked: VALID, 'shut/module': VALID, 'z/module': VALID });
  chmodSync(root, 0o755);
  for (const name of ['locked', 'shut']) chmodSync(join(root, name), 0);
  const { status, stdout } = runUnprivileged('scan', '--json', root);
  chmodSync(join(root, 'shut'), 0o755);
  const outcomes = jsonLines(stdout).map((report) => report.error?.code ?? report.status);
  expect([status, outcomes]).toEqual([2, ['malformed', 'permission-denied', 'permission-denied', 'valid']]);
});

describe('archives', () => {
  test('are known by content, nested, and named archive!member', async () => {
    const tar = await makeTar({ 'lib/é.so': VALID, 'inner.whl': await makeZip({ m: DAMAGED }, false) });
    const root = tree({
      'a.apk': await makeZip({ 'x/m.so': VALID }),
      'b.bin': gzipSync(tar),
      'c.so.gz': gzipSync(VALID),
    });
    expect(await found(root)).toEqual([
      'a.apk!x/m.so: valid',
      'b.bin!lib/é.so: valid',
      'b.bin!inner.whl!m: mismatch',
      'c.so.gz!c.so: valid',
    ]);
  });

  test("leave nothing on disk, whatever a member's name and size", async () => {
    const scratch = tempFolder();
    const large = Buffer.concat([VALID, Buffer.alloc(20 << 20)]);
    const root = tree({
      'in/a.tgz': gzipSync(await makeTar({ '../escaped': VALID, [join(scratch, 'large')]: large })),
    });
    const { stdout } = runProgram('incorekit', ['scan', '--json', '.'], {
      cwd: join(root, 'in'),
      env: { TMPDIR: scratch },
    });
    expect(jsonLines(stdout).map(({ status }) => status)).toEqual(['valid', 'valid']);
    expect([readdirSync(root, { recursive: true }), readdirSync(scratch)]).toEqual([['in', 'in/a.tgz'], []]);
  });

  test.each([
    [{ maxDepth: 1 }, /^a\.zip!b\.zip: .*nested more than 1 deep; raise --max-depth/],
    [{ maxMemberSize: 10_000 }, /^a\.zip!b\.zip!m: is larger than 10000 bytes; raise --max-member-size/],
    [{ maxUnpacked: 10_000 }, /^a\.zip: unpacks to more than 10000 bytes.*--max-unpacked/],
  ])('past the limit %j are refused by name', async (options, refusal) => {
    const root = tree({ 'a.zip': await makeZip({ 'b.zip': await makeZip({ m: VALID }) }), z: VALID });
    expect(await found(root, options)).toEqual([expect.stringMatching(refusal), 'z: valid']);
  });

  test('that are cut short keep what was found, and say so', async () => {
    const [tar, zip] = [await makeTar({ a: VALID, b: VALID }), await makeZip({ a: VALID })];
    const rows = await found(tree({ 'a.tar': tar.subarray(0, -5000), 'b.zip': zip.subarray(0, -30) }));
    expect(rows[0]).toBe('a.tar!a: valid');
    expect(rows.slice(1).join()).toMatch(/^a\.tar.*the tar is damaged.*b\.zip: the zip is damaged/);
  });
});

describe('--files-from', () => {
  const NAMES = ['a b', '0123', '-é'];
  const cwd = () => tree(Object.fromEntries([...NAMES, 'two\nlines', 'blank '].map((name) => [name, VALID])));
  const pathsOf = (list: string, input?: Buffer) =>
    jsonLines(runProgram('incorekit', ['scan', '--json', '--files-from', list], { cwd: cwd(), input }).stdout)
      .filter(({ status }) => status === 'valid')
      .map(({ path }) => path);

  test.each([
    ['lines', Buffer.from(NAMES.join('\n'))],
    ['CRLF with blank lines and a mark', Buffer.from(`\ufeff${NAMES.join('\r\n\r\n')}\r\n`)],
    ['lines that end in blanks', Buffer.from(`${NAMES.join(' \t\n  \n')} `)],
    ['UTF-16', Buffer.from(`\ufeff${NAMES.join('\r\n')}`, 'utf16le')],
  ])('reads %s', (_name, list) => expect(pathsOf(tempFile(list))).toEqual(NAMES));

  test('keeps the blank at the end of a name that has one', () => {
    expect(pathsOf(tempFile('blank \n'))).toEqual(['blank ']);
  });

  test('reads NUL-separated names from stdin', () => {
    expect(pathsOf('-', Buffer.from('two\nlines\0a b\0'))).toEqual(['two\nlines', 'a b']);
  });
});

describe('base-address-clash', () => {
  const [module, neighbour] = ['module', 'neighbour'].map((name) => corpusBytes(`clash/${name}.dll`)) as [
    Buffer,
    Buffer,
  ];
  const clashes = (path: string) =>
    jsonLines(incorekit('scan', '--json', path).stdout).flatMap(({ modules }) =>
      modules[0].findings.filter(({ code }) => code === 'base-address-clash'),
    );
  const CLASH = [{ severity: 'warning', message: expect.stringContaining('neighbour.dll (0xfb00000-') }];

  test('is found in a folder, for a single file of it, and in an archive', async () => {
    expect(clashes(corpusPath('clash'))).toMatchObject(CLASH);
    expect(clashes(corpusPath('clash/module.dll'))).toMatchObject(CLASH);
    expect(
      clashes(tempFile(await makeZip({ 'module.dll': module, 'neighbour.dll': neighbour }))),
    ).toMatchObject(CLASH);
  });

  test('is raised across folders, but not for a module that can be moved', () => {
    expect(clashes(tree({ 'a/module.dll': module, 'b/neighbour.dll': neighbour }))).toMatchObject(CLASH);
    const movable = corpusBytes('pe-x64-msvc.dll.embedded');
    expect(clashes(tree({ 'a.dll': movable, 'b.dll': movable }))).toEqual([]);
  });
});
