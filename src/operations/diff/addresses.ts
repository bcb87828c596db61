import type { Analysis } from '../../analysis/analyze.js';
import { isaOf } from '../../arch/cpus.js';
import { STUB_NAME } from '../../canister/stubs.js';
import type { AddressRange } from '../../image/image.js';
import { lazy } from '../../image/lazy.js';
import { lengthOf, searchMemory, take } from '../../image/memory.js';
import type { Alignment, Piece } from './align.js';
import { readFixedWidth } from './fields/fixed-width.js';
import { excerptAt, type Excerpt, type Reading } from './fields/reading.js';
import { readS390 } from './fields/s390.js';
import { readRelocated, readWords } from './fields/words.js';
import { readX86 } from './fields/x86.js';
import { isFiller } from './filler.js';
import { Moves } from './moves.js';
import { both } from './pair.js';
import type { Pair } from './report.js';
import type { Explainer, Explanation, Redirection } from './runs.js';
import type { Side } from './side.js';
import { hasSameImports, isRestEqual } from './surroundings.js';
import { SAME, UNKNOWN, type Judgement, type Verdict } from './targets.js';

/** A difference is an address only if both values lead to the same thing, and content only if no link can cause it. */

const DIFFERENT: Judgement = { verdict: 'different' };
const STRONGEST_FIRST: readonly Verdict[] = ['same', 'different', 'unknown'];
const MAX_STRING = 256;
/** Each search reads the whole of the other file. */
const MAX_STRING_SEARCHES = 200;
const MAX_PADDING = 4096;

function readCode(moves: Moves, excerpt: Excerpt): Reading[] {
  const { cpu } = moves.image;
  const words = (): Reading[] => readWords(moves, excerpt);
  // Of an instruction's bytes, a reading as data can prove something, but raises no doubt.
  const proven = (): Reading[] => words().filter(({ verdict }) => verdict === 'same');
  if (cpu === 'x86' || cpu === 'x86_64') return [...readX86(moves, excerpt), ...proven()];
  if (cpu === 's390') return [...readS390(moves, excerpt), ...proven()];
  const instructions = readFixedWidth(moves, excerpt);
  return instructions.some(({ verdict }) => verdict === 'same')
    ? instructions
    : [...instructions, ...words()];
}

function isInSymbol({ names }: Side, address: bigint): boolean {
  return names.at(address).some(({ size, name }) => size > 0 && !STUB_NAME.test(name));
}

export class AddressExplainer implements Explainer {
  private readonly moves: () => Moves;
  private readonly isUnmoved: () => boolean;
  private readonly strings = new Map<string, boolean>();

  constructor(
    private readonly analyses: Pair<Analysis>,
    private readonly alignment: Alignment,
  ) {
    this.moves = lazy(() => new Moves(analyses, alignment));
    this.isUnmoved = lazy(() => isRestEqual(analyses));
  }

  explainByte(place: Pair<bigint>): Explanation {
    const moves = this.moves();
    const isCode = moves.sides.a.isCode(place.a);
    const excerpt = excerptAt(moves, place);
    const relocated = readRelocated(moves, excerpt);
    const isUnreadable = isCode && (!isaOf(moves.image) || this.alignment.isLoose(place.a));
    const readings =
      relocated.length > 0 || isUnreadable
        ? relocated
        : isCode
          ? readCode(moves, excerpt)
          : readWords(moves, excerpt);
    const [best] = STRONGEST_FIRST.flatMap(
      (wanted) => readings.find(({ verdict }) => verdict === wanted) ?? [],
    );
    if (!best) return { ...this.settle(isUnreadable ? UNKNOWN : this.judgeLayout(place, isCode)), length: 1 };
    // A doubt covers one byte, so that it cannot hide a change in the next instruction.
    return { ...this.settle(best), length: best.verdict === 'unknown' ? 1 : Number(best.end - place.a) };
  }

  explainSurplus(surplus: Piece): Judgement {
    const own = lengthOf(surplus.a) > 0 ? 'a' : 'b';
    const { sides, image } = this.moves();
    const [side, other, span] = [sides[own], sides[own === 'a' ? 'b' : 'a'], surplus[own]];
    const isCode = side.isCode(span.start);
    const holders = [span.start, (span.start + span.end) / 2n, span.end - 1n]
      .flatMap((address) => side.names.at(address))
      .filter(({ size }) => size > 0);
    if (isCode && image.cpu === 'riscv') return UNKNOWN;
    if (holders.some(({ name }) => STUB_NAME.test(name))) return UNKNOWN;
    const isResized = holders.some(({ name, size }) => (other.names.named(name)?.size ?? size) !== size);
    const isPadding = this.isPadding(side, span);
    if (isResized && !isPadding) return DIFFERENT;
    return isCode && !isPadding ? DIFFERENT : UNKNOWN;
  }

  /**
   * An instruction can keep its bytes, and reach another thing that lies at the same distance. Where all hashed
   * bytes `areEqual`, only another import counts.
   */
  *redirections(areEqual: boolean): Generator<Redirection> {
    if (areEqual && hasSameImports(this.analyses)) return;
    const moves = this.moves();
    for (const use of moves.uses) {
      const judgement = moves.judge(use);
      if (judgement.verdict === 'same') continue;
      const { a, b } = both(use.references, (reference, side) => moves.sides[side].resolve(reference));
      const areImports = a.end.kind === 'import' && b.end.kind === 'import';
      const isCall = !areEqual && a.access === 'call' && a.meant !== undefined && b.meant !== undefined;
      // Data among the code decodes too, and leads anywhere but to the start of a named thing.
      const isReal = [a, b].some(({ meant, isFromSlot }) => meant !== undefined || isFromSlot);
      if (areImports || isCall) yield { place: use.site, ...judgement };
      else if (!areEqual && isReal) yield { place: use.site, ...UNKNOWN };
    }
    if (!areEqual) for (const place of moves.oneSidedLoads()) yield { place, ...UNKNOWN };
  }

  /** Where the rest of the two files is equal, nothing has moved that could explain a difference. */
  private settle(judgement: Judgement): Judgement {
    return judgement.verdict === 'unknown' && this.isUnmoved() ? DIFFERENT : judgement;
  }

  private isPadding(side: Side, span: AddressRange): boolean {
    return lengthOf(span) <= MAX_PADDING && isFiller(side.image, side.bytes(span.start, lengthOf(span)));
  }

  /** For a byte that is no address. Linkers also choose the padding, and the order of merged constants. */
  private judgeLayout(place: Pair<bigint>, isCode: boolean): Judgement {
    const { sides } = this.moves();
    if (isInSymbol(sides.a, place.a) && isInSymbol(sides.b, place.b)) return DIFFERENT;
    if (isCode)
      return this.isFillerAt(sides.a, place.a) && this.isFillerAt(sides.b, place.b)
        ? this.judgePadding(place)
        : DIFFERENT;
    if (this.alignment.isLoose(place.a)) return UNKNOWN;
    return this.isStringOf(sides.b, sides.a, place.a) && this.isStringOf(sides.a, sides.b, place.b)
      ? UNKNOWN
      : DIFFERENT;
  }

  /** Padding ends at an aligned address. */
  private isFillerAt(side: Side, address: bigint): boolean {
    const starts = Array.from({ length: 16 }, (_, back) => address - BigInt(back));
    const ends = [4n, 8n, 16n].map((alignment) => address - (address % alignment) + alignment);
    return ends.some((end) => starts.some((start) => this.isPadding(side, { start, end })));
  }

  /** Only symbols show that padding lies between functions, where it never runs. */
  private judgePadding(place: Pair<bigint>): Judgement {
    const { a, b } = both(this.moves().sides, (side, name) => {
      let address = place[name];
      while (address - place[name] < 64n && side.names.at(address).length === 0) address++;
      return !isInSymbol(side, place[name]) && side.names.at(address).some(({ kind }) => kind === 'function');
    });
    return a && b ? SAME : UNKNOWN;
  }

  /** Whether `holder` has, somewhere, the text that lies round an address of `side`. */
  private isStringOf(holder: Side, side: Side, address: bigint): boolean {
    const before = side.bytes(address - BigInt(MAX_STRING), MAX_STRING);
    const text =
      side.string(address - BigInt(before.length - 1 - before.lastIndexOf(0))) ?? side.string(address);
    if (!text) return false;
    const key = `${holder === this.moves().sides.a} ${text.toString('latin1')}`;
    if (!this.strings.has(key) && this.strings.size < MAX_STRING_SEARCHES) {
      this.strings.set(key, text.length > 3 && take(searchMemory(holder.image, text), 1).length > 0);
    }
    return this.strings.get(key) ?? true;
  }
}
