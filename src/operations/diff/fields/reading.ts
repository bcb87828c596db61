import type { Moves } from '../moves.js';
import { both, plus } from '../pair.js';
import type { Pair } from '../report.js';
import { UNKNOWN, type Judgement } from '../targets.js';
import type { Reference } from '../side.js';

/** One way to take a differing byte for a part of an address. */
export interface Reading extends Judgement {
  /** Where, in A, the field or the instruction ends. */
  readonly end: bigint;
}

/** The bytes of both files round a differing one. They start at an address of A that is a multiple of 8. */
export interface Excerpt {
  readonly start: Pair<bigint>;
  readonly bytes: Pair<Buffer>;
  /** Where the differing byte is. */
  readonly at: number;
}

const BEFORE = 16;
const LENGTH = 48;

export function excerptAt({ sides }: Moves, place: Pair<bigint>): Excerpt {
  const at = BEFORE + Number(place.a % 8n);
  const start = plus(place, -at);
  const bytes = both(start, (address, side) => {
    // The start of a segment may lie among them.
    const copy = Buffer.alloc(LENGTH);
    for (let skip = 0; skip <= at; skip++) {
      if (sides[side].bytes(address + BigInt(skip), LENGTH - skip).copy(copy, skip) + skip > at) break;
    }
    return copy;
  });
  return { start, bytes, at };
}

/** For a mere guess at what a field means: it can prove that both lead to one thing, but never that they do not. */
export function judgeGuess(moves: Moves, references: Pair<Reference>): Judgement | undefined {
  const { sides, targets } = moves;
  if (!sides.a.isMapped(references.a.address) || !sides.b.isMapped(references.b.address)) return undefined;
  const judgement = targets.ofReferences(references);
  return judgement.verdict === 'same' ? judgement : UNKNOWN;
}

/** As `judgeGuess`, for an address that may be that of a thing, or that of its slot in a table of pointers. */
export function judgeAddress(moves: Moves, target: Pair<bigint>): Judgement | undefined {
  const plain = judgeGuess(
    moves,
    both(target, (address) => ({ address, access: 'address' })),
  );
  if (plain?.verdict !== 'unknown') return plain;
  const size = moves.image.layout.wordSize;
  return judgeGuess(
    moves,
    both(target, (address) => ({ address, access: 'data', size })),
  );
}
