import type { Moves } from '../moves.js';
import { both, plus } from '../pair.js';
import type { Reference } from '../side.js';
import { UNKNOWN } from '../targets.js';
import { judgeGuess, type Excerpt, type Reading } from './reading.js';

/** s390's relative-long instructions, which count halfwords from their own start. */

const LENGTH = 6;
/** The first byte, and the low half of the second. */
const OPCODE_MASK = 0xff0f;
const [LARL, BRCL, BRASL, LGRL] = [0xc000, 0xc004, 0xc005, 0xc408];
const LOADS_AND_COMPARISONS = [0xc4, 0xc6];
const LG = [0xe3, 0x04];
const GOT_REGISTER = 12;

function referenceAt(code: Buffer, at: number, site: bigint): Reference | undefined {
  const opcode = code.readUInt16BE(at) & OPCODE_MASK;
  const address = site + 2n * BigInt(code.readInt32BE(at + 2));
  if (opcode === LARL) return { address, access: 'address' };
  if (opcode === BRCL || opcode === BRASL) return { address, access: 'call' };
  if (!LOADS_AND_COMPARISONS.includes(opcode >> 8)) return undefined;
  return { address, access: 'data', size: opcode === LGRL ? 8 : 4 };
}

/** `lg` of a slot at a small distance from the GOT, which a linker may turn into `larl`. */
function loadsFromGot(code: Buffer, at: number): boolean {
  return code[at] === LG[0] && code[at + 5] === LG[1] && code.readUInt8(at + 2) >> 4 === GOT_REGISTER;
}

export function readS390(moves: Moves, { start, bytes, at }: Excerpt): Reading[] {
  const readings: Reading[] = [];
  for (let first = at - (at % 2); first > at - LENGTH; first -= 2) {
    const site = plus(start, first);
    const end = site.a + BigInt(LENGTH);
    const { a, b } = both(bytes, (code, side) => referenceAt(code, first, site[side]));
    const heads = both(bytes, (code) => code.readUInt16BE(first));
    const isOfGot = both(
      bytes,
      (code, side) => loadsFromGot(code, first) || [LARL, LGRL].includes(heads[side] & OPCODE_MASK),
    );
    const isRelaxed = isOfGot.a && isOfGot.b && ((heads.a ^ heads.b) & ~OPCODE_MASK) === 0;
    if (heads.a !== heads.b && !isRelaxed) continue;
    const [use] = moves.usesBetween(site.a, site.a);
    const guessed = a && b ? judgeGuess(moves, { a, b }) : isRelaxed ? UNKNOWN : undefined;
    const judgement = a && b && use && guessed?.verdict !== 'same' ? moves.judge(use) : guessed;
    if (judgement) readings.push({ ...judgement, end });
  }
  return readings;
}
