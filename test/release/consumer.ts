/** A user's program, written against the first release. It must go on compiling and passing as it is. */
import assert from 'node:assert/strict';
import { copyFileSync, readFileSync } from 'node:fs';
import * as kit from 'incorekit';

const [unpatched = '', expected = '', scratch = ''] = process.argv.slice(2);

/** With no default case, a new status would not compile. */
function exitStatus(status: kit.FileStatus): number {
  switch (status) {
    case 'valid':
      return 0;
    case 'mismatch':
    case 'unpatched':
      return 1;
    case 'error':
      return 2;
    case 'undetermined':
    case 'no-module':
      return 3;
  }
}

function useReports(): void {
  const options: kit.Options = { arch: 'x86_64', scheme: 'openssl-fips', hash: 'sha256', io: 'read' };
  const report: kit.FileReport = kit.verify(unpatched, options);
  const module: kit.ModuleReport = report.modules[0]!;
  const [status, format]: [kit.ModuleStatus, kit.Format | null] = [module.status, report.format];
  assert.deepEqual([status, format, exitStatus(report.status)], ['unpatched', 'elf', 1]);
  const [range, slot, finding]: [kit.RangeReport, kit.SlotReport, kit.Finding] = [
    module.ranges[0]!,
    module.slot!,
    module.findings[0]!,
  ];
  const evidence: kit.FoundBy = slot.foundBy;
  assert.deepEqual(
    [range.name, slot.encoding, finding.code, typeof evidence],
    ['text', 'hex', 'not-embedded', 'string'],
  );

  const digests: kit.ModuleDigest[] = kit.digest(unpatched);
  const [scheme, hash]: [kit.SchemeName, kit.HashName] = ['openssl-fips', 'sha1'];
  assert.deepEqual(digests, [{ scheme, arch: 'x86_64', hash, digest: expected }]);

  let dumped = 0;
  const inspectOptions: kit.InspectOptions = { dump: (chunk) => void (dumped += chunk.length) };
  const inspected: kit.InspectReport = kit.inspect(unpatched, inspectOptions);
  const [image, detail]: [kit.ImageReport, kit.InspectedModule] = [
    inspected.images[0]!,
    inspected.modules[0]!,
  ];
  assert.deepEqual([image.bits, detail.message?.length], [64, dumped]);
}

function useEmbedAndDiff(): void {
  const bytes: kit.Input = readFileSync(unpatched);
  const plan: kit.EmbedOptions = { dryRun: true, force: false, output: undefined };
  const edits: readonly kit.EditReport[] = kit.embed(bytes, plan).edits;
  assert.equal(Buffer.from(edits[0]!.after, 'hex').toString(), expected);
  const result: kit.EmbedReport = kit.embed(bytes);
  const warnings: readonly kit.EmbedWarning[] = result.warnings;
  assert.deepEqual([result.written, warnings, kit.verify(bytes).modules[0]?.embedded], [true, [], expected]);

  const options: kit.DiffOptions = { maxRuns: 1, a: { symbols: unpatched } };
  const difference: kit.DiffReport = kit.diff(unpatched, bytes, options);
  const modules: readonly kit.ModuleDiff[] = difference.modules;
  const runs: kit.RunReport[] = modules.flatMap(({ ranges }) =>
    ranges.flatMap((range: kit.RangeDiff) => range.runs),
  );
  assert.deepEqual([difference.status, difference.files, runs], ['same', 'slot', []]);
}

function useHmac(): void {
  copyFileSync(unpatched, scratch);
  const value: string = kit.writeHmac(scratch);
  const report: kit.HmacReport = kit.checkHmac(scratch);
  assert.deepEqual([report.status, report.expected], ['valid', value]);
  assert.deepEqual([unpatched, scratch].map(kit.hmac), [value, value]);
  assert.equal(kit.checkHmac(new Uint8Array(1), value).status, 'mismatch');
}

function useErrors(): void {
  const hasCode = (code: kit.ErrorCode) => (error: unknown) =>
    error instanceof kit.IncorekitError && error.code === code;
  assert.throws(() => kit.verify('no-such-file'), hasCode('not-found'));
  assert.throws(() => kit.verify(Buffer.from('text')), hasCode('unknown-format'));
  assert.throws(
    () => kit.digest(unpatched, { scheme: 'go' }),
    (error) => error instanceof kit.UnprovenError && error.report.status === 'no-module',
  );
  assert.throws(
    () => kit.diff(unpatched, 'no-such-file'),
    (error) => error instanceof kit.DiffInputError && error.side === 'b',
  );
}

async function useScan(): Promise<void> {
  let counts: kit.ScanCounts | undefined;
  const limits = { maxDepth: 1, maxMemberSize: 1e6, maxUnpacked: 1e9 };
  const options: kit.ScanOptions = { ...limits, jobs: 2, onProgress: (totals) => (counts = totals) };
  const statuses = [];
  for await (const report of kit.scan([unpatched, 'no-such-file'], options)) statuses.push(report.status);
  assert.deepEqual([statuses, counts?.binaries], [['unpatched', 'error'], 1]);
}

useReports();
useEmbedAndDiff();
useHmac();
useErrors();
void useScan().then(() => console.log('done'));
