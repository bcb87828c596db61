import { describe, expect, test } from 'vitest';
import { diff, verify, type DiffReport } from '../../../src/index.js';
import { corpusBytes } from '../../support/files.js';

const linked = (cpu: string, name: string) => corpusBytes(`relinked-${cpu}/${name}`);
const runsOf = ({ modules }: DiffReport) => modules[0]!.ranges.flatMap(({ runs }) => runs);
const changesOf = (report: DiffReport) =>
  runsOf(report).filter(({ kind, unfollowed }) => kind === 'content' && !unfollowed);

describe.each(['x64', 'x86', 'thumb', 'arm64', 'mips', 's390x', 'ppc64', 'sparc64'])(
  'one module for %s',
  (cpu) => {
    test('is not different between a PIE and a program at a fixed address', () => {
      const report = diff(linked(cpu, 'pie'), linked(cpu, 'fixed'));
      expect([report.status, changesOf(report)]).toEqual([
        ['mips', 'sparc64'].includes(cpu) ? 'undetermined' : 'addresses-moved',
        [],
      ]);
    });

    test('is different once a call reaches another import, and both are named', () => {
      const report = diff(linked(cpu, 'pie'), linked(cpu, 'redirected'));
      expect([report.status, changesOf(report)]).toMatchObject([
        'different',
        [{ symbol: expect.stringContaining('fips_is_same'), targets: { a: 'strcmp', b: 'strcoll' } }],
      ]);
    });

    test('is different with a changed constant among the moved addresses', () => {
      const changed = linked(cpu, 'fixed');
      changed[changed.indexOf('etaonrishdlcupfm')]! ^= 1;
      expect(diff(linked(cpu, 'pie'), changed).status).toBe('different');
    });
  },
);

test("another linker's stripped file is proven by its stubs and the order of its variables", () => {
  expect(diff(linked('x64', 'pie'), linked('x64', 'gold')).status).toBe('addresses-moved');
  expect(diff(linked('x64', 'redirected'), linked('x64', 'gold')).status).toBe('different');
});

test('what cannot be followed is counted, and the reason points to --canister', () => {
  const { status, modules } = diff(linked('x64', 'pie'), linked('x64', 'lld'));
  expect([status, modules[0]!.reason]).toEqual(['undetermined', expect.stringContaining('--canister')]);
  const [text] = modules[0]!.ranges;
  expect(text!.unfollowedRuns).toBe(text!.runCounts.content);
});

test('equal bytes that call another import are not the same module', () => {
  const report = diff(linked('x64', 'only-strcmp'), linked('x64', 'only-strcoll'));
  expect(report.modules[0]!.a!.computed).toBe(report.modules[0]!.b!.computed);
  expect([report.status, runsOf(report)]).toMatchObject([
    'different',
    [{ targets: { a: 'strcmp', b: 'strcoll' } }],
  ]);
});

test.each(['x86', 'arm64'])('no address for %s can be led elsewhere and still pass for moved', (cpu) => {
  const [pie, fixed] = [linked(cpu, 'pie'), linked(cpu, 'fixed')];
  const start = verify(fixed).modules[0]!.ranges[0]!.offset!;
  const statuses = runsOf(diff(pie, fixed)).map(({ b }) => {
    const changed = Buffer.from(fixed);
    changed[start + b.offset]! ^= 0x20;
    return diff(pie, changed).status;
  });
  expect(statuses.length).toBeGreaterThan(5);
  expect(statuses).not.toContain('addresses-moved');
});

test('where nothing else has moved, any change is content', () => {
  const [pie, changed] = [linked('sparc64', 'pie'), linked('sparc64', 'pie')];
  const doubtful = runsOf(diff(pie, linked('sparc64', 'fixed'))).find(({ unfollowed }) => unfollowed)!;
  changed[verify(pie).modules[0]!.ranges[0]!.offset! + doubtful.a.offset]! ^= 1;
  expect(diff(pie, changed).status).toBe('different');
});
