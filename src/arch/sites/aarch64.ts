import { ANCHOR_REACH, type Block, type Hits, type Scanner, type Targets } from './targets.js';

const PAGE_SIZE = 4096;
/** A compiler hoists ADRP out of loops, so the low bits may come this much later. */
const MAX_PAIR_DISTANCE = 0x400;

/** What an ADD, or a load or store with an unsigned offset, adds to `register`; -1 for any other instruction. */
function offsetFrom(word: number, register: number): number {
  if (((word >>> 5) & 31) !== register) return -1;
  const imm12 = (word >>> 10) & 0xfff;
  if ((word & 0x7fc00000) === 0x11000000) return imm12;
  if ((word & 0x3b000000) !== 0x39000000) return -1;
  const isQuadword = (word & 0x04800000) === 0x04800000;
  return imm12 << (isQuadword ? 4 : word >>> 30);
}

function completesAddress({ code }: Block, targets: Targets, adrpAt: number, page: number): boolean {
  const register = code.getInt32(adrpAt, true) & 31;
  const last = Math.min(adrpAt + MAX_PAIR_DISTANCE, code.byteLength - 3);
  for (let at = adrpAt + 4; at < last; at += 4) {
    const offset = offsetFrom(code.getInt32(at, true), register);
    if (offset >= 0 && targets.has(page + offset)) return true;
  }
  return false;
}

/** ADR, ADRP, literal loads, B and BL. */
export const scanAarch64: Scanner = (block, targets) => {
  const { code, address } = block;
  const hits: Hits = { exact: [], near: [] };
  for (let at = 0, last = code.byteLength - 3; at < last; at += 4) {
    const word = code.getInt32(at, true);
    const here = (address + at) | 0;
    if ((word & 0x1f000000) === 0x10000000) {
      const offset = (((word << 8) >> 13) << 2) | ((word >>> 29) & 3);
      const isPage = word < 0;
      const formed = isPage ? ((here & -PAGE_SIZE) + (offset << 12)) | 0 : (here + offset) | 0;
      if (!targets.hasWithin(formed, (isPage ? PAGE_SIZE : 0) + ANCHOR_REACH)) continue;
      const isExact = isPage ? completesAddress(block, targets, at, formed) : targets.has(formed);
      (isExact ? hits.exact : hits.near).push(at);
    } else if ((word & 0x7c000000) === 0x14000000) {
      if (targets.has(here + ((word << 6) >> 4))) hits.exact.push(at);
    } else if ((word & 0x3b000000) === 0x18000000 && targets.has(here + (((word << 8) >> 13) << 2))) {
      hits.exact.push(at);
    }
  }
  return hits;
};
