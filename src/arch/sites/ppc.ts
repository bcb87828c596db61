import { ANCHOR_REACH, type Block, type Hits, type Scanner, type Targets } from './targets.js';

const [PREFIX, ADDI, ADDIS, BC, B, ORI, EXTENDED, LWZ, LD, STD] = [1, 14, 15, 16, 18, 24, 31, 32, 58, 62];
const [MFLR, ADD] = [0x7c0802a6, 0x7c000214];
const TOC = 2;
/** `addis r2, r12, …`, with which an ELFv2 function starts. Its own address is then in r12. */
const GLOBAL_ENTRY = 0x3c4c;
/** Position-independent 32-bit code keeps the address of its table of pointers here. */
const PIC_BASE = 30;
/** A compiler hoists ADDIS out of loops, so the low half may come this much later. */
const MAX_PAIR_DISTANCE = 0x1000;

/** The displacement of an ADDI, a load or a store. */
function displacementOf(word: number): number | undefined {
  const opcode = word >>> 26;
  if (opcode === LD || opcode === STD) return ((word << 16) >> 16) & ~3;
  return opcode === ADDI || opcode >= LWZ ? (word << 16) >> 16 : undefined;
}

/** Whether an instruction near an ADDIS holds the low half that leads from `high` to a target. */
function completesAddress(
  { code, littleEndian }: Block,
  targets: Targets,
  from: number,
  high: number,
): boolean {
  const last = Math.min(from + MAX_PAIR_DISTANCE, code.byteLength - 3);
  const register = (code.getInt32(from, littleEndian) >> 21) & 31;
  for (let at = from + 4; at < last; at += 4) {
    const word = code.getInt32(at, littleEndian);
    const displacement = ((word >> 16) & 31) === register ? displacementOf(word) : undefined;
    if (displacement !== undefined && targets.has(high + displacement)) return true;
  }
  return false;
}

/** Follows the few instructions that build addresses, in the order of the file and with no regard to branches. */
export const scanPpc: Scanner = (block, targets) => {
  const { code, address, littleEndian, globalPointer } = block;
  const hits: Hits = { exact: [], near: [] };
  const held = new Int32Array(32);
  let link = 0;
  let linkAt = -Infinity;
  for (let at = 0, last = code.byteLength - 3; at < last; at += 4) {
    const word = code.getInt32(at, littleEndian);
    const opcode = word >>> 26;
    const rt = (word >> 21) & 31;
    const ra = (word >> 16) & 31;
    if (word >>> 16 === GLOBAL_ENTRY) held[12] = address + at;
    const base = ra === 0 ? 0 : ra === TOC && globalPointer !== undefined ? globalPointer : (held[ra] ?? 0);
    const displacement = displacementOf(word);
    if (displacement !== undefined) {
      const formed = (base + displacement) | 0;
      const literalAt = (formed - address) | 0;
      if (targets.has(formed)) hits.exact.push(at);
      else if (opcode === ADDI && base !== 0 && targets.hasWithin(formed, ANCHOR_REACH)) hits.near.push(at);
      if (opcode === ADDI && (rt !== PIC_BASE || ra === PIC_BASE)) held[rt] = formed;
      else if (opcode === LWZ && base === link && literalAt >= 0 && literalAt < last)
        held[rt] = code.getInt32(literalAt, littleEndian);
    } else if (opcode === ADDIS) {
      const high = (held[rt] = (base + (word << 16)) | 0);
      if (targets.hasWithin(high - 0x8000, 0x10000) && completesAddress(block, targets, at, high)) {
        hits.exact.push(at);
      }
    } else if (opcode === B || opcode === BC) {
      const offset = opcode === B ? ((word << 6) >> 6) & ~3 : ((word << 16) >> 16) & ~3;
      if (targets.has(address + at + offset)) hits.exact.push(at);
      // The old ABI calls a BLRL that stands just before the global offset table.
      const readsTable =
        opcode === B &&
        (word & 1) === 1 &&
        at + 4 < last &&
        (code.getInt32(at + 4, littleEndian) & ~0x03e00000) === MFLR;
      if (word & 1 && offset > 0 && offset <= 8) [link, linkAt] = [(address + at + 4) | 0, at];
      else if (readsTable) [link, linkAt] = [(address + at + offset + 4) | 0, at];
    } else if (opcode === ORI && targets.has((held[rt] ?? 0) | (word & 0xffff))) {
      hits.exact.push(at);
    } else if (opcode === EXTENDED) {
      if ((word & ~0x03e00000) === MFLR && at - linkAt < 0x40) held[rt] = link;
      else if ((word & ~0x03fff800) === ADD && (held[ra] === link || held[(word >> 11) & 31] === link))
        held[rt] = (held[ra] ?? 0) + (held[(word >> 11) & 31] ?? 0);
    } else if (opcode === PREFIX && word & 0x100000 && at + 4 < last) {
      const low = code.getInt32(at + 4, littleEndian) & 0xffff;
      if (targets.has(address + at + ((word << 16) | low))) hits.exact.push(at);
    }
  }
  return hits;
};
