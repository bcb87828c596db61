import type { AddressRange, Cpu, Image } from '../../image/image.js';
import { contains, lengthOf, readMemory, spanAt } from '../../image/memory.js';
import { hex } from '../../io/errors.js';
import { CHUNK_SIZE } from '../../io/scratch.js';
import type { AlignedRange, Piece } from './align.js';
import type { Pair, RangeDiff, RunReport } from './report.js';
import type { Judgement, Verdict } from './targets.js';

export interface Explanation extends Judgement {
  /** How many bytes, from the one that was asked about, it holds for. */
  readonly length: number;
}

/** Says whether a difference comes from the link. */
export interface Explainer {
  /** `undefined` for a byte that is not hashed. */
  explainByte(place: Pair<bigint>): Explanation | undefined;
  /** One side of the piece is empty. */
  explainSurplus(surplus: Piece): Judgement;
}

export interface Redirection extends Judgement {
  readonly place: Pair<bigint>;
}

/** What the ranges of one pair of modules are compared with. */
export interface Comparison {
  readonly images: Pair<Image>;
  readonly explainer: Explainer;
  /** Instructions that refer to another thing, whether or not their bytes differ. */
  readonly redirections: readonly Redirection[];
  /** `name+0x10` for those of the addresses that have a symbol. */
  name(side: 'a' | 'b', addresses: readonly bigint[]): Map<bigint, string>;
  readonly maxRuns: number;
}

/** Equal bytes, fewer than this, do not end a run. */
const MIN_GAP = 4;
const SHOWN_BYTES = 8;
/** Past this many bytes that no move explains, the code is simply other code, and asking is slow. */
const MAX_UNEXPLAINED_BYTES = 4096;
const OTHER_CODE: Explanation = { verdict: 'different', length: CHUNK_SIZE };
/** Of a direct call with its delay slot, where that is not 4. */
const CALL_LENGTHS: Partial<Record<Cpu, number>> = { x86: 5, x86_64: 5, s390: 6, mips: 8, sparc: 8 };

type Run = Piece & Judgement;

/** The offsets at which a piece's two sides differ, as far as both reach. */
export function* differingOffsets({ a, b }: Pair<Image>, piece: Piece): Generator<number> {
  const common = Math.min(lengthOf(piece.a), lengthOf(piece.b));
  for (let done = 0; done < common; done += CHUNK_SIZE) {
    const length = Math.min(CHUNK_SIZE, common - done);
    const left = readMemory(a, piece.a.start + BigInt(done), length);
    const right = readMemory(b, piece.b.start + BigInt(done), length);
    if (left && right?.equals(left)) continue;
    for (let at = 0; at < length; at++) if (left?.[at] !== right?.[at]) yield done + at;
  }
}

/** Counts every run of a range, and keeps the first few of each kind. */
class RunCollector {
  differingBytes = 0;
  readonly counts: Record<Verdict, number> = { same: 0, different: 0, unknown: 0 };
  private readonly kept: Record<Verdict, Run[]> = { same: [], different: [], unknown: [] };
  private unexplained = 0;

  constructor(private readonly comparison: Comparison) {}

  private add(run: Run): void {
    if (this.counts[run.verdict]++ < this.comparison.maxRuns) this.kept[run.verdict].push(run);
  }

  compare(piece: Piece): void {
    const { images, explainer } = this.comparison;
    const placeAt = (offset: number): Pair<bigint> => ({
      a: piece.a.start + BigInt(offset),
      b: piece.b.start + BigInt(offset),
    });
    let open: { judgement: Judgement; from: number; to: number } | undefined;
    const close = (): void => {
      if (!open) return;
      const [{ a, b }, length] = [placeAt(open.from), open.to - open.from];
      this.add({ ...open.judgement, a: spanAt(a, length), b: spanAt(b, length) });
    };
    let judgement: Explanation | undefined;
    let judgedEnd = 0;
    for (const offset of differingOffsets(images, piece)) {
      if (offset >= judgedEnd) {
        judgement =
          this.unexplained < MAX_UNEXPLAINED_BYTES ? explainer.explainByte(placeAt(offset)) : OTHER_CODE;
        judgedEnd = offset + (judgement?.length ?? 1);
      }
      if (!judgement) continue;
      this.differingBytes++;
      if (judgement.verdict === 'different') this.unexplained++;
      if (open?.judgement.verdict !== judgement.verdict || offset - open.to >= MIN_GAP) {
        close();
        open = { judgement, from: offset, to: offset };
      }
      open.to = offset + 1;
    }
    close();

    const length = Math.abs(lengthOf(piece.a) - lengthOf(piece.b));
    if (length === 0) return;
    const { a, b } = placeAt(Math.min(lengthOf(piece.a), lengthOf(piece.b)));
    const surplus = { a: { start: a, end: piece.a.end }, b: { start: b, end: piece.b.end } };
    this.differingBytes += length;
    this.add({ ...explainer.explainSurplus(surplus), ...surplus });
  }

  /** Adds those that no differing byte has shown. */
  addRedirections(range: AddressRange): void {
    const { images, redirections } = this.comparison;
    for (const { place, ...judgement } of redirections.filter((each) => contains(range, each.place.a))) {
      const length = CALL_LENGTHS[images.a.cpu] ?? 4;
      const call = { a: spanAt(place.a, length), b: spanAt(place.b, length) };
      if ([...differingOffsets(images, call)].length === 0) this.add({ ...judgement, ...call });
    }
  }

  /** The real changes come first when there is not room for all. */
  chosen(): Run[] {
    const runs = [...this.kept.different, ...this.kept.unknown, ...this.kept.same].slice(
      0,
      this.comparison.maxRuns,
    );
    return runs.sort((x, y) => Number(x.a.start - y.a.start || x.b.start - y.b.start));
  }
}

function describeSide(image: Image, range: AddressRange, run: AddressRange): RunReport['a'] {
  const length = lengthOf(run);
  const bytes = readMemory(image, run.start, Math.min(length, SHOWN_BYTES))?.toString('hex') ?? '';
  return { offset: Number(run.start - range.start), address: hex(run.start), length, bytes };
}

function describeRuns({ images, name }: Comparison, range: Piece, runs: readonly Run[]): RunReport[] {
  const namer = (side: 'a' | 'b'): ((run: Run) => string | undefined) => {
    const names = name(
      side,
      runs.map((run) => run[side].start),
    );
    return ({ [side]: { start, end } }) => (start < end ? names.get(start) : undefined);
  };
  const [nameInA, nameInB] = [namer('a'), namer('b')];
  return runs.map((run) => ({
    kind: run.verdict === 'same' ? 'address' : 'content',
    ...(run.verdict === 'unknown' && { unfollowed: true }),
    ...(run.targets && { targets: run.targets }),
    symbol: nameInA(run) ?? nameInB(run) ?? null,
    a: describeSide(images.a, range.a, run.a),
    b: describeSide(images.b, range.b, run.b),
  }));
}

export function compareRange(comparison: Comparison, { name, a, b, pieces }: AlignedRange): RangeDiff {
  const collector = new RunCollector(comparison);
  for (const piece of pieces) collector.compare(piece);
  if (a) collector.addRedirections(a);
  const describe = (span?: AddressRange): RangeDiff['a'] =>
    span ? { address: hex(span.start), length: lengthOf(span) } : null;
  const alone = a && b ? undefined : (a ?? b);
  const { same, different, unknown } = collector.counts;
  return {
    name,
    a: describe(a),
    b: describe(b),
    differingBytes: alone ? lengthOf(alone) : collector.differingBytes,
    runCounts: { address: same, content: different + unknown },
    ...(unknown > 0 && { unfollowedRuns: unknown }),
    runs: a && b ? describeRuns(comparison, { a, b }, collector.chosen()) : [],
  };
}
