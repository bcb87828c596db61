import { bindingOf } from '../../../canister/stubs.js';
import type { Relocation } from '../../../image/image.js';
import { Fields } from '../../../io/reader.js';
import type { Moves } from '../moves.js';
import { both, plus } from '../pair.js';
import type { Pair } from '../report.js';
import type { Destination } from '../side.js';
import { SAME, UNKNOWN, type Judgement } from '../targets.js';
import { judgeAddress, type Excerpt, type Reading } from './reading.js';

/** Whole words that hold an address: relocated ones, pointers, literals, and the entries of jump tables. */

const LONGEST_RELOCATION = 8;
/** How far a literal may be from the instruction that adds the program counter to it. */
const REACH = 0x1000n;
const ZERO = { a: 0n, b: 0n };

function valuesAt(
  { image }: Moves,
  { bytes }: Excerpt,
  at: number,
  size: number,
  isSigned: boolean,
): Pair<bigint> {
  return both(bytes, (content) => {
    const fields = new Fields(content, image.layout, 'a word');
    const value = size === 8 ? fields.u64(at) : BigInt(fields.u32(at));
    return isSigned ? BigInt.asIntN(8 * size, value) : value;
  });
}

function judgeRelocations(
  moves: Moves,
  found: Pair<Relocation | undefined>,
  stored: Pair<bigint>,
): Judgement {
  const { a, b } = found;
  if (
    a &&
    b &&
    a.target === undefined &&
    b.target === undefined &&
    a.symbol === b.symbol &&
    a.symbol !== undefined
  ) {
    // ELF has nothing in place but the addend.
    return a.type === b.type && moves.image.format !== 'elf' ? SAME : UNKNOWN;
  }
  const destinations = both(found, (relocation, side): Destination =>
    moves.sides[side].destination(
      relocation ? bindingOf(relocation) : { kind: 'address', address: stored[side] },
      { access: 'address' },
    ),
  );
  const judgement = moves.targets.judge(destinations);
  // Where only one file has a relocation, the other's word may count from anywhere.
  return (a && b) || judgement.verdict === 'same' ? judgement : UNKNOWN;
}

export function readRelocated(moves: Moves, excerpt: Excerpt): Reading[] {
  for (let at = excerpt.at; at > excerpt.at - LONGEST_RELOCATION; at--) {
    const place = plus(excerpt.start, at);
    const found = both(place, (address, side) => moves.relocations[side].get(address));
    const size = (found.a ?? found.b)?.size ?? 0;
    if (at + size <= excerpt.at) continue;
    const stored = valuesAt(moves, excerpt, at, size === 8 ? 8 : 4, false);
    return [{ ...judgeRelocations(moves, found, stored), end: place.a + BigInt(size) }];
  }
  return [];
}

/** An ARM literal is added to the program counter or to the GOT's address, and the decoder has seen the sum. */
function judgeLiteral(moves: Moves, at: Pair<bigint>, values: Pair<bigint>): Judgement[] {
  return moves.usesBetween(at.a - REACH, at.a + REACH).flatMap((use) => {
    const { site, thumb, references } = use;
    const origins = [plus(site, thumb ? 4 : 8), ZERO, ...moves.tables];
    const isSum = origins.some(
      ({ a, b }) =>
        BigInt.asUintN(32, a + values.a) === references.a.address &&
        BigInt.asUintN(32, b + values.b) === references.b.address,
    );
    return isSum ? moves.judge(use) : [];
  });
}

/** Small numbers lead somewhere from any origin, so a word that does is open to doubt only if it leads where an address would. */
function judgeOffset(
  moves: Moves,
  origin: Pair<bigint>,
  values: Pair<bigint>,
  isPlausible: (target: Pair<bigint>) => boolean,
): Judgement[] {
  const target = both(origin, (address, side) => address + values[side]);
  const judgement = judgeAddress(moves, target);
  return judgement && (judgement.verdict === 'same' || isPlausible(target)) ? [judgement] : [];
}

function judgeWord(moves: Moves, excerpt: Excerpt, at: number, size: number): Judgement[] {
  const { sides, image, tables, alignment } = moves;
  const place = plus(excerpt.start, at);
  const values = valuesAt(moves, excerpt, at, size, true);
  const table = moves.tableBefore(place.a);
  const isLiteral =
    table?.a === place.a && (image.cpu === 'arm' || image.cpu === 's390' || image.cpu === 'ppc');
  const isOutside = ({ a, b }: Pair<bigint>): boolean =>
    !sides.a.isHashed(a) || !sides.b.isHashed(b) || alignment.isLoose(a);
  const leadsToCode = (target: Pair<bigint>): boolean =>
    sides.a.isCode(target.a) && sides.b.isCode(target.b) && isOutside(target);
  const isInCode = sides.a.isCode(place.a);
  // A distance that no instruction is seen to use is that of a jump table's entry.
  const isOffset = (origin: Pair<bigint>): boolean => isLiteral || sides.a.isCode(origin.a + values.a);
  const found = [place, ...(table ? [table] : [])]
    .filter((origin) => sides.a.isCode(origin.a + values.a))
    .flatMap((origin) => judgeOffset(moves, origin, values, isInCode ? isOutside : leadsToCode));
  if (image.cpu !== 'aarch64' && (image.cpu !== 'x86_64' || image.format === 'pe')) {
    found.push(
      ...tables
        .filter(isOffset)
        .flatMap((origin) => judgeOffset(moves, origin, values, isLiteral ? isOutside : leadsToCode)),
    );
  }
  if (sides.a.image.placement.moves !== 'always' && sides.b.image.placement.moves !== 'always') {
    found.push(...judgeOffset(moves, ZERO, valuesAt(moves, excerpt, at, size, false), isOutside));
  }
  if (isInCode && size === 4) found.push(...judgeLiteral(moves, place, values));
  // A literal that counts from an instruction which the decoder has missed.
  const isNearImage = (side: 'a' | 'b'): boolean =>
    [-REACH, 0n, REACH].some((slack) => sides[side].isMapped(place[side] + values[side] + slack));
  if (isInCode && isNearImage('a') && isNearImage('b')) found.push(UNKNOWN);
  return found;
}

export function readWords(moves: Moves, excerpt: Excerpt): Reading[] {
  const sizes = moves.image.layout.wordSize === 8 ? [4, 8] : [4];
  return sizes.flatMap((size) => {
    const at = excerpt.at - (excerpt.at % size);
    const end = excerpt.start.a + BigInt(at + size);
    return judgeWord(moves, excerpt, at, size).map((judgement) => ({ ...judgement, end }));
  });
}
