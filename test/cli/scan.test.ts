import AjvDraft04 from 'ajv-draft-04';
import addFormats from 'ajv-formats';
import { readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { checkSarifPath } from '../../cli/sarif/file.js';
import { SarifLog } from '../../cli/sarif/log.js';
import { scanStatus } from '../../cli/status.js';
import { rowsOf } from '../../cli/views/scan/rows.js';
import { Tally } from '../../cli/views/scan/tally.js';
import type { Line } from '../../cli/views/terminal.js';
import { unexaminedReport } from '../../src/analysis/report.js';
import { verify, type FileReport } from '../../src/index.js';
import { corpusBytes, tempFile, tempFolder } from '../support/files.js';
import { incorekit } from '../support/run.js';
import { withFlippedBit, withoutModule } from '../support/samples.js';

const VALID = 'elf-x64-aware.embedded';
const reportOf = (path: string, bytes: Buffer): FileReport => ({ ...verify(bytes), path });
const textOf = (lines: Line[]) =>
  lines.map((line) => line.map((span) => (typeof span === 'string' ? span : span.text)).join(''));

const EXT4 = { kind: 'file-system', reason: 'ext4 is not opened; mount it and scan the folder' } as const;
const LAYER = { digest: `sha256:${'0123456789abcdef'.repeat(4)}`, index: 2, platform: 'linux/arm64' };

test('what was not examined fails a scan if it is strict, or named the file', () => {
  const [met, named] = [EXT4, { ...EXT4, named: true as const }].map((why) =>
    unexaminedReport('a', null, why),
  );
  expect([scanStatus(met!, false), scanStatus(met!, true), scanStatus(named!, false)]).toEqual([0, 3, 3]);
});

test('a row names the layer, or why a file was not examined', () => {
  const reports = [
    { ...reportOf('i.tar!/lib/m', corpusBytes(VALID)), layer: { ...LAYER, hidden: true as const } },
    unexaminedReport('fs.img', null, EXT4),
  ];
  expect(textOf(reports.flatMap(rowsOf)).map((row) => row.replace(/ +/g, ' '))).toEqual([
    'valid openssl-fips x86_64 i.tar!/lib/m (layer 2 0123456789ab, linux/arm64, hidden)',
    'not examined file-system fs.img: ext4 is not opened',
  ]);
});

test('the summary explains each kind of trouble once, and fits a terminal', () => {
  const tally = new Tally();
  const files = [corpusBytes(VALID), withFlippedBit(VALID), corpusBytes('elf-x64-rela.so')];
  for (const [index, report] of files.map((bytes) => verify(bytes)).entries()) {
    for (let copy = 0; copy < 100; copy++) tally.add({ ...report, path: `m${index}-${copy}` });
  }
  for (const path of ['a.img', 'b.img']) tally.add(unexaminedReport(path, null, EXT4));
  const lines = textOf(tally.summary());
  expect(lines).toContain('error relocation-in-range in 100 files, such as m2-0');
  expect(lines.filter((line) => line.includes('mount it'))).toHaveLength(1);
  expect(lines).toContainEqual(
    expect.stringMatching(/^openssl-fips +FIPS 2.*100 valid, 100 mismatch, 100 unp/),
  );
  expect(lines.at(-2)).toContain('2 files not examined');
  expect(lines.length).toBeLessThan(25);
  expect(lines.filter((line) => line.length > 80)).toEqual([]);
});

describe('--sarif', () => {
  const ajv = new AjvDraft04({ strict: false, unicodeRegExp: false });
  addFormats(ajv);
  const schema = createRequire(import.meta.url)('@microsoft/jest-sarif/lib/schemas/sarif-2.1.0-rtm.5.json');
  const validate = ajv.compile(schema);
  const errorsIn = (log: unknown) => (validate(JSON.parse(JSON.stringify(log))) ? [] : validate.errors);

  test('is valid for every kind of report, and keeps names and messages as text', () => {
    const log = new SarifLog();
    const odd = 'c: d/[é]#?%\ud800\n.deb!m';
    const reason = '[click](https://example.org) {0} \x1b[2J';
    for (const report of [
      reportOf('./ok', corpusBytes(VALID)),
      reportOf('ok', corpusBytes(VALID)),
      { ...reportOf(odd, withFlippedBit(VALID)), layer: LAYER },
      reportOf('/lib/a b.so', corpusBytes('elf-x64-rela.so')),
      unexaminedReport('fs.img', null, { ...EXT4, reason }),
    ]) {
      log.add(report);
    }
    const finished = log.finish(1);
    expect(errorsIn(finished)).toEqual([]);
    expect(errorsIn({ ...finished, version: '2' })).not.toEqual([]);
    const { results, artifacts } = finished.runs[0]!;
    expect(
      results!.map(({ ruleId, level, locations }) => [
        ruleId,
        level,
        locations![0]!.physicalLocation!.artifactLocation!.uri,
      ]),
    ).toEqual([
      ['mismatch', 'error', 'c%3A%20d/%5B%C3%A9%5D%23%3F%25%EF%BF%BD%0A.deb!m'],
      ['unpatched', 'error', 'file:///lib/a%20b.so'],
      ['not-embedded', 'note', 'file:///lib/a%20b.so'],
      ['relocation-in-range', 'error', 'file:///lib/a%20b.so'],
      ['interposable', 'note', 'file:///lib/a%20b.so'],
      ['unexamined', 'warning', 'fs.img'],
    ]);
    expect(results!.at(-1)!.message.text).toBe(String.raw`\[click\](https://example.org) {{0}} \\x1b\[2J`);
    expect(artifacts).toHaveLength(3);
  });

  test('records a scan that --require-module fails, and may replace an earlier log', () => {
    const out = join(tempFolder(), 'out.sarif');
    const { status, stderr } = incorekit(
      'scan',
      '--require-module',
      '--sarif',
      out,
      tempFile(withoutModule()),
    );
    expect([status, stderr]).toEqual([3, expect.stringContaining('--require-module')]);
    const log = JSON.parse(readFileSync(out, 'utf8'));
    expect(errorsIn(log)).toEqual([]);
    expect(log.runs[0]).toMatchObject({ results: [{ ruleId: 'no-module' }], invocations: [{ exitCode: 3 }] });
    expect(() => checkSarifPath(out)).not.toThrow();
    writeFileSync(out, corpusBytes(VALID));
    expect(() => checkSarifPath(out)).toThrow('not a SARIF log');
    expect(() => checkSarifPath(join(tempFolder(), 'no/folder'))).toThrow('cannot write');
  });

  test('has stdout to itself with -', () => {
    const { status, stdout } = incorekit(
      'scan',
      '--require-module',
      '--sarif=-',
      tempFile(corpusBytes(VALID)),
    );
    expect([status, JSON.parse(stdout).runs[0].results]).toEqual([0, []]);
  });
});
