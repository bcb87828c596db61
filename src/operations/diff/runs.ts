import type { Analysis } from '../../analysis/analyze.js';
import { describeAddress, symbolsAt } from '../../audit/locate.js';
import type { AddressRange, Image } from '../../image/image.js';
import { lengthOf, readMemory, spanAt } from '../../image/memory.js';
import { hex } from '../../io/errors.js';
import { CHUNK_SIZE } from '../../io/scratch.js';
import type { AlignedRange, Piece } from './align.js';
import type { Pair, RangeDiff, RunReport } from './report.js';

/** Given a byte that differs, how many bytes from there on belong to an address that moved; 0 if none. */
export type AddressTest = (place: Pair<bigint>) => number;

/** Equal bytes, fewer than this, do not end a run. */
const MIN_GAP = 4;
const SHOWN_BYTES = 8;
/** Past this many bytes that no move explains, the code is simply other code, and asking is slow. */
const MAX_UNEXPLAINED_BYTES = 200_000;

interface Run extends Pair<AddressRange> {
  readonly kind: RunReport['kind'];
}

/** The offsets at which a piece's two sides differ, as far as both reach. */
function* differingOffsets({ a, b }: Pair<Analysis>, piece: Piece): Generator<number> {
  const common = Math.min(lengthOf(piece.a), lengthOf(piece.b));
  for (let done = 0; done < common; done += CHUNK_SIZE) {
    const length = Math.min(CHUNK_SIZE, common - done);
    const left = readMemory(a.image, piece.a.start + BigInt(done), length);
    const right = readMemory(b.image, piece.b.start + BigInt(done), length);
    if (left && right?.equals(left)) continue;
    for (let at = 0; at < length; at++) if (left?.[at] !== right?.[at]) yield done + at;
  }
}

/** Counts every run of a range, and keeps the first few of each kind. */
class RunCollector {
  differingBytes = 0;
  readonly counts = { address: 0, content: 0 };
  private readonly kept: Record<Run['kind'], Run[]> = { address: [], content: [] };
  private unexplained = 0;

  constructor(
    private readonly sides: Pair<Analysis>,
    private readonly isAddress: AddressTest,
    private readonly maxRuns: number,
  ) {}

  private add(run: Run): void {
    if (this.counts[run.kind]++ < this.maxRuns) this.kept[run.kind].push(run);
  }

  compare(piece: Piece): void {
    const placeAt = (offset: number): Pair<bigint> => ({
      a: piece.a.start + BigInt(offset),
      b: piece.b.start + BigInt(offset),
    });
    let open: { kind: Run['kind']; from: number; to: number } | undefined;
    const close = (): void => {
      if (!open) return;
      const [{ a, b }, length] = [placeAt(open.from), open.to - open.from];
      this.add({ kind: open.kind, a: spanAt(a, length), b: spanAt(b, length) });
    };
    let addressEnd = 0;
    for (const offset of differingOffsets(this.sides, piece)) {
      this.differingBytes++;
      if (offset >= addressEnd && this.unexplained < MAX_UNEXPLAINED_BYTES) {
        addressEnd = offset + this.isAddress(placeAt(offset));
      }
      const kind = offset < addressEnd ? 'address' : 'content';
      if (kind === 'content') this.unexplained++;
      if (open?.kind !== kind || offset - open.to >= MIN_GAP) {
        close();
        open = { kind, from: offset, to: offset };
      }
      open.to = offset + 1;
    }
    close();

    const surplus = Math.abs(lengthOf(piece.a) - lengthOf(piece.b));
    if (surplus === 0) return;
    const { a, b } = placeAt(Math.min(lengthOf(piece.a), lengthOf(piece.b)));
    this.differingBytes += surplus;
    this.add({ kind: 'content', a: { start: a, end: piece.a.end }, b: { start: b, end: piece.b.end } });
  }

  /** The real changes come first when there is not room for all. */
  chosen(): Run[] {
    const runs = [...this.kept.content, ...this.kept.address].slice(0, this.maxRuns);
    return runs.sort((x, y) => Number(x.a.start - y.a.start || x.b.start - y.b.start));
  }
}

function describeSide(image: Image, range: AddressRange, run: AddressRange): RunReport['a'] {
  const length = lengthOf(run);
  const bytes = readMemory(image, run.start, Math.min(length, SHOWN_BYTES))?.toString('hex') ?? '';
  return { offset: Number(run.start - range.start), address: hex(run.start), length, bytes };
}

function describeRuns(sides: Pair<Analysis>, range: Piece, runs: readonly Run[]): RunReport[] {
  const namer = (side: 'a' | 'b'): ((run: Run) => string | undefined) => {
    const starts = runs.map((run) => run[side].start);
    const symbols = symbolsAt(sides[side].image, sides[side].symbols, starts);
    return ({ [side]: { start, end } }) =>
      start < end && symbols.has(start) ? describeAddress(start, symbols.get(start)) : undefined;
  };
  const [nameInA, nameInB] = [namer('a'), namer('b')];
  return runs.map((run) => ({
    kind: run.kind,
    symbol: nameInA(run) ?? nameInB(run) ?? null,
    a: describeSide(sides.a.image, range.a, run.a),
    b: describeSide(sides.b.image, range.b, run.b),
  }));
}

export function compareRange(
  sides: Pair<Analysis>,
  { name, a, b, pieces }: AlignedRange,
  isAddress: AddressTest,
  maxRuns: number,
): RangeDiff {
  const collector = new RunCollector(sides, isAddress, maxRuns);
  for (const piece of pieces) collector.compare(piece);
  const describe = (span?: AddressRange): RangeDiff['a'] =>
    span ? { address: hex(span.start), length: lengthOf(span) } : null;
  const alone = a && b ? undefined : (a ?? b);
  return {
    name,
    a: describe(a),
    b: describe(b),
    differingBytes: alone ? lengthOf(alone) : collector.differingBytes,
    runCounts: collector.counts,
    runs: a && b ? describeRuns(sides, { a, b }, collector.chosen()) : [],
  };
}
