import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { corpusEntries } from '../../corpus/manifest.js';
import { optionsIn, readScenarios, scenarioFolder } from '../../corpus/scenario.js';
import { lazy } from '../../src/image/lazy.js';
import {
  IncorekitError,
  inspect,
  SCHEME_NAMES,
  verify,
  type FileReport,
  type InspectReport,
  type ModuleReport,
  type Options,
} from '../../src/index.js';
import { corpusBytes, tempFolder } from '../support/files.js';
import { withFlippedBit } from '../support/samples.js';
import { changeField, unloadedBytes } from '../support/unloaded-bytes.js';

/**
 * Changes only what no loader reads, in the files of the corpus and of its scenarios, so that a new scheme is
 * covered once it has a scenario. An object is left out: the linker or the kernel does read its tables. A scheme
 * that hashes the file itself has to notice a change to the spans that it hashes, and only to those.
 */

const SEED = Number(process.env.INCOREKIT_SEED ?? 140);
/** For each scheme. */
const RUNS = Number(process.env.INCOREKIT_RUNS ?? 40);
const DRAWS_FOR_A_RUN = 32;

interface Sample {
  readonly name: string;
  readonly bytes: Buffer;
  /** It was seen to fail when it ran. */
  readonly fails: boolean;
  readonly before: InspectReport;
  check(bytes: Buffer): FileReport;
}

function inMemory(name: string, bytes: Buffer, fails: boolean, options: Options = {}): Sample {
  return {
    name,
    bytes,
    fails,
    before: inspect(bytes, options),
    check: (changed) => verify(changed, options),
  };
}

function manifestSamples(scheme: string): (() => Sample)[] {
  const entries = corpusEntries().filter(
    (entry) => entry.scheme === scheme && !['object', 'debug'].includes(entry.type),
  );
  return entries.flatMap(({ name, state, outcome, modules }) => {
    const plain = lazy(() => inMemory(name, corpusBytes(name), ['fails', 'crashes'].includes(outcome)));
    if (state !== 'embedded' || !modules[0]?.spareOffsets.length) return plain;
    return [plain, lazy(() => inMemory(`${name} with a hashed bit changed`, withFlippedBit(name), true))];
  });
}

const scenarioSamples = lazy(() =>
  readScenarios().flatMap(({ name, verdicts }) => {
    const copy = lazy(() => {
      const folder = tempFolder();
      cpSync(scenarioFolder(name), folder, { recursive: true, verbatimSymlinks: true });
      return folder;
    });
    // A twin brings names of its own, and a path with a ! leads into an archive.
    const usable = verdicts.filter(
      ({ file, statuses, options }) => statuses.length > 0 && !options?.symbols && !file.includes('!'),
    );
    return usable.map((verdict): Sample => {
      const original = join(scenarioFolder(name), verdict.file);
      const bytes = readFileSync(original);
      const before = inspect(original, optionsIn(scenarioFolder(name), verdict));
      function check(changed: Buffer): FileReport {
        const path = join(copy(), verdict.file);
        writeFileSync(path, changed);
        try {
          return verify(path, optionsIn(copy(), verdict));
        } finally {
          writeFileSync(path, bytes);
        }
      }
      return {
        name: `${name}/${verdict.file}`,
        bytes,
        fails: ['fails', 'crashes'].includes(verdict.run),
        before,
        check,
      };
    });
  }),
);

function isOk({ status, modules }: FileReport, strict: boolean): boolean {
  const counts = (severity: string) => severity === 'error' || (strict && severity === 'warning');
  return (
    status === 'valid' && !modules.some(({ findings }) => findings.some(({ severity }) => counts(severity)))
  );
}

function hashes({ ranges }: ModuleReport, offset: number, fromFile: boolean): boolean {
  return ranges.some(
    (range) =>
      Boolean(range.fromFile) === fromFile &&
      range.offset !== null &&
      offset >= range.offset &&
      offset < range.offset + range.length,
  );
}

function* violations(
  { before, fails }: Sample,
  after: FileReport,
  changed: readonly number[],
): Generator<string> {
  if (after.modules.length < before.modules.length) yield 'a module is hidden';
  const isHashed = before.modules.some((module) => changed.some((offset) => hashes(module, offset, true)));
  if (isHashed) {
    if (before.status === 'valid' && after.status === 'valid')
      yield 'a change to the hashed file went unnoticed';
    return;
  }
  if (!isOk(before, false) && isOk(after, false)) yield 'it became OK';
  else if (fails && !isOk(before, true) && isOk(after, true)) yield 'it became OK under --strict';
  const isProven = before.modules.every(({ status }) => status !== 'undetermined');
  for (const { status, computed, slot } of isProven ? after.modules : []) {
    if (status === 'undetermined') continue;
    const same = before.modules.filter(
      (module) => module.computed === computed || module.computed === null || computed === null,
    );
    if (same.length === 0) yield `it is ${status} with another digest`;
    else if (!same.some((module) => module.status === status)) yield `it became ${status}`;
    else if (slot && same.every((module) => module.slot && module.slot.offset !== slot.offset))
      yield 'embed would write to another place';
  }
}

/** `undefined` if the draws changed nothing that counts. */
function tryChanges(sample: Sample, draw: (limit: number) => number): string[] | undefined {
  const { before, name } = sample;
  if (before.images.some(({ kind }) => kind === 'object')) return undefined;
  const unloaded = unloadedBytes(
    sample.bytes,
    before.images.map(({ offset }) => offset),
  );
  if (unloaded.tables.length === 0) return undefined;
  const bytes = Buffer.from(sample.bytes);
  const changes = Array.from({ length: 1 + draw(3) }, () => changeField(bytes, unloaded, draw));
  const changed = changes
    .flatMap(({ at, width }) => Array.from({ length: width }, (_, index) => at + index))
    .filter((offset) => bytes[offset] !== sample.bytes[offset]);
  // The ELF header is loaded, and a module may hash it.
  const isLoaded = before.modules.some((module) => changed.some((offset) => hashes(module, offset, false)));
  if (changed.length === 0 || isLoaded) return undefined;
  let found: string[];
  try {
    found = [...violations(sample, sample.check(bytes), changed)];
  } catch (error) {
    if (!(error instanceof IncorekitError)) throw error;
    found = [`it cannot be read: ${error.message}`];
  }
  return found.map(
    (violation) => `${name}: ${violation}, with ${changes.map(({ what }) => what).join(' and ')}`,
  );
}

test.each(SCHEME_NAMES)(
  '%s: bytes that no loader reads change no digest, hide no module and mend no file',
  (scheme) => {
    const fromScenarios = scenarioSamples().filter(({ before }) =>
      before.modules.some((module) => module.scheme === scheme),
    );
    const samples = [...manifestSamples(scheme), ...fromScenarios.map((sample) => () => sample)];
    expect(samples.length, 'files in the corpus').toBeGreaterThan(0);
    const draws = fc.array(fc.noBias(fc.nat()), { minLength: DRAWS_FOR_A_RUN, maxLength: DRAWS_FOR_A_RUN });
    const results = fc.sample(draws, { seed: SEED, numRuns: RUNS }).map((numbers) => {
      const draw = (limit: number) => numbers.pop()! % limit;
      return tryChanges(samples[draw(samples.length)]!(), draw);
    });
    expect(results.flatMap((found) => found ?? [])).toEqual([]);
    const hasLinkedFile = samples.some((sample) =>
      sample().before.images.every(({ kind }) => kind !== 'object'),
    );
    expect(
      results.some((found) => found !== undefined),
      'a change was tried',
    ).toBe(hasLinkedFile);
  },
);
