import { withAnalyses, type Analysis } from '../../analysis/analyze.js';
import { editedSource } from '../../io/edits.js';
import { IncorekitError } from '../../io/errors.js';
import { Reader } from '../../io/reader.js';
import type { ByteSource } from '../../io/source.js';
import { withBinary, type Binary } from '../../analysis/open.js';
import type { Input, Options } from '../../analysis/options.js';
import * as objects from '../diff-object.js'; // deferred
import * as comparison from './modules.js'; // deferred
import type { DiffReport, ModuleDiff, ModuleDiffStatus, Pair } from './report.js';

export interface DiffOptions extends Omit<Options, 'symbols' | 'map'> {
  /** The symbols file or linker map of each side. */
  readonly a?: Pick<Options, 'symbols' | 'map'> | undefined;
  readonly b?: Pick<Options, 'symbols' | 'map'> | undefined;
  /** How many runs to list for each range. All are counted. Default: 1000. */
  readonly maxRuns?: number | undefined;
}

/** Says which of the two files could not be read. */
export class DiffInputError extends IncorekitError {
  constructor(
    readonly side: 'a' | 'b',
    cause: IncorekitError,
  ) {
    super(cause.code, cause.message, { cause });
  }
}

interface Side {
  readonly binary: Binary;
  readonly analyses: readonly Analysis[];
}

const DEFAULT_MAX_RUNS = 1000;
const MOST_DIFFERENT_FIRST: readonly ModuleDiffStatus[] = [
  'different',
  'undetermined',
  'addresses-moved',
  'same',
];

function withSide<T>(side: 'a' | 'b', input: Input, options: DiffOptions, use: (opened: Side) => T): T {
  const own = { ...options, ...options[side] };
  try {
    return withBinary(input, own, (binary) =>
      withAnalyses(binary, own, (analyses) => use({ binary, analyses })),
    );
  } catch (error) {
    throw error instanceof IncorekitError && !(error instanceof DiffInputError)
      ? new DiffInputError(side, error)
      : error;
  }
}

/** Pairs modules by scheme and CPU, in the order in which they come. */
function compareAll({ a, b }: Pair<Side>, maxRuns: number): ModuleDiff[] {
  const unpaired = new Set(b.analyses);
  const paired = a.analyses.map((left) => {
    const { scheme, arch } = left.report;
    const right = [...unpaired].find(({ report }) => report.scheme === scheme && report.arch === arch);
    if (right) unpaired.delete(right);
    return comparison.compareModules(left, { a: left, b: right }, maxRuns);
  });
  return [
    ...paired,
    ...[...unpaired].map((right) => comparison.compareModules(right, { a: undefined, b: right }, maxRuns)),
  ];
}

/** `undefined` unless one file is an object and the other is linked. */
function compareWithObject(sides: Pair<Side>): ModuleDiff[] | undefined {
  const [side, both] = (['a', 'b'] as const).filter(
    (name) => sides[name].binary.images[0]?.kind === 'object',
  );
  if (!side || both) return undefined;
  try {
    return objects.diffWithObject(sides[side], side === 'a' ? sides.b : sides.a, side);
  } catch (error) {
    throw error instanceof IncorekitError ? new DiffInputError(side, error) : error;
  }
}

function sameBytes(a: ByteSource, b: ByteSource): boolean {
  if (a.size !== b.size) return false;
  const others = new Reader(b).chunks(0, b.size, 'the file');
  for (const chunk of new Reader(a).chunks(0, a.size, 'the file')) {
    if (!chunk.equals(others.next().value)) return false;
  }
  return true;
}

function compareFiles({ a, b }: Pair<Side>): DiffReport['files'] {
  const [left, right] = [a.binary.source, b.binary.source];
  if (left.size !== right.size) return 'different';
  if (sameBytes(left, right)) return 'identical';
  const blanks = [...a.analyses, ...b.analyses].flatMap(({ report: { slot } }) =>
    slot ? { offset: slot.offset, bytes: Buffer.alloc(slot.length), purpose: 'digest' } : [],
  );
  return sameBytes(editedSource(left, blanks), editedSource(right, blanks)) ? 'slot' : 'different';
}

/**
 * Compares the bytes that two builds' modules hash. Never writes.
 * @throws DiffInputError if a file cannot be read or parsed.
 */
export function diff(inputA: Input, inputB: Input, options: DiffOptions = {}): DiffReport {
  const { maxRuns = DEFAULT_MAX_RUNS } = options;
  if (!(maxRuns >= 0)) throw new IncorekitError('usage', `maxRuns must be 0 or more, not ${maxRuns}`);
  return withSide('a', inputA, options, (a) =>
    withSide('b', inputB, options, (b) => {
      const modules = compareWithObject({ a, b }) ?? compareAll({ a, b }, maxRuns);
      const status = MOST_DIFFERENT_FIRST.find((most) => modules.some((module) => module.status === most));
      return {
        schema: 1,
        a: { path: a.binary.path, format: a.binary.format },
        b: { path: b.binary.path, format: b.binary.format },
        status: status ?? 'no-module',
        files: compareFiles({ a, b }),
        modules,
      };
    }),
  );
}
