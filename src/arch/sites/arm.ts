import { ANCHOR_REACH, type Block, type Hits, type Scanner, type Targets } from './targets.js';

/** How far the instruction that adds PC to a constant may be from the one that loaded it. */
const MAX_PAIR_DISTANCE = 0x1000;
/** The global offset table is among the variables whose address the code forms most often. */
const MAX_BASES = 8;
const THUMB = 1;
const IP = 12;

/** ARMExpandImm of the Arm Architecture Reference Manual. */
function expandImmediate(word: number): number {
  const rotation = (word >> 7) & 30;
  return ((word & 0xff) >>> rotation) | ((word & 0xff) << (32 - rotation));
}

const isThumbAddPc = (half: number): boolean => (half & 0xff78) === 0x4478;
/** `add Rd, pc, Rm` or `ldr Rd, [pc, Rm]`. */
const isArmAddPc = (word: number): boolean =>
  (word & 0x0fef0ff0) === 0x008f0000 || (word & 0x0fbf0ff0) === 0x079f0000;

/** Reads a block as both ARM and Thumb code. An address is a constant, alone or added to PC or to a table's. */
class ArmScan {
  private readonly hits: Hits = { exact: [], near: [] };
  /** The last constant that each register got, for each of the two encodings. */
  private readonly held = new Int32Array(32);
  /** Pairs of a site and its constant. */
  private readonly constants: number[] = [];
  private readonly timesFormed = new Map<number, number>();

  constructor(
    private readonly block: Block,
    private readonly targets: Targets,
  ) {}

  private noteTarget(site: number, offset: number): void {
    if (this.targets.has(this.block.address + offset)) this.hits.exact.push(site);
  }

  private noteAddress(site: number, address: number): void {
    if (!this.targets.hasWithin(address, ANCHOR_REACH)) return;
    (this.targets.has(address) ? this.hits.exact : this.hits.near).push(site);
  }

  private addsPcAt(at: number, isThumb: boolean): boolean {
    const { code } = this.block;
    if (at < 0 || at + 4 > code.byteLength || at % (isThumb ? 2 : 4) !== 0) return false;
    return isThumb ? isThumbAddPc(code.getUint16(at, true)) : isArmAddPc(code.getInt32(at, true));
  }

  private noteConstant(site: number, register: number, value: number): void {
    const isThumb = (site & THUMB) !== 0;
    this.held[register + (isThumb ? 16 : 0)] = value;
    this.constants.push(site, value);
    this.noteAddress(site, value);
    // The constant may wait in another register, so ask where PC would have to be added.
    const first = (site & ~THUMB) - MAX_PAIR_DISTANCE;
    const lowest = this.block.address + first + (isThumb ? 4 : 8) + value;
    if (!this.targets.hasWithin(lowest, 2 * MAX_PAIR_DISTANCE)) return;
    const distances = this.targets.within(lowest, 2 * MAX_PAIR_DISTANCE);
    if (distances.some((distance) => this.addsPcAt(first + distance, isThumb))) this.hits.exact.push(site);
  }

  private noteLiteral(site: number, register: number, at: number): void {
    const { code } = this.block;
    this.noteTarget(site, at);
    if (at >= 0 && at + 4 <= code.byteLength) this.noteConstant(site, register, code.getInt32(at, true));
  }

  private noteHalf(site: number, register: number, half: number, isTop: boolean): void {
    const index = register + (site & THUMB ? 16 : 0);
    if (isTop) this.noteConstant(site, register, (half << 16) | ((this.held[index] ?? 0) & 0xffff));
    else this.noteAddress(site, (this.held[index] = half));
  }

  private notePcAdded(site: number, register: number, pc: number): void {
    const address = (this.block.address + pc + (this.held[register + (site & THUMB ? 16 : 0)] ?? 0)) | 0;
    this.timesFormed.set(address, (this.timesFormed.get(address) ?? 0) + 1);
    this.noteAddress(site, address);
  }

  private readWideThumb(at: number, first: number, second: number): void {
    const site = at | THUMB;
    const base = (at + 4) & ~3;
    const imm12 = ((first & 0x400) << 1) | ((second & 0x7000) >> 4) | (second & 0xff);
    if ((first & 0xff7f) === 0xf85f) {
      this.noteLiteral(site, second >> 12, base + (second & 0xfff) * (first & 0x80 ? 1 : -1));
    } else if (first >= 0xf800) {
      return;
    } else if (second & 0x8000) {
      // B, BL and BLX
      const sign = (first >> 10) & 1;
      const top =
        (-sign << 24) | ((((second >> 13) ^ sign ^ 1) & 1) << 23) | ((((second >> 11) ^ sign ^ 1) & 1) << 22);
      const offset = top | ((first & 0x3ff) << 12) | ((second & 0x7ff) << 1);
      if (second & 0x5000) this.noteTarget(site, offset + (second & 0x1000 ? at + 4 + THUMB : base));
    } else if ((first & 0xfb70) === 0xf240) {
      this.noteHalf(site, (second >> 8) & 15, ((first & 15) << 12) | imm12, (first & 0x80) !== 0);
    } else if ((first & 0xfb5f) === 0xf20f) {
      this.noteTarget(site, base + (first & 0x80 ? -imm12 : imm12)); // ADR
    }
  }

  private readThumb(): void {
    const { code } = this.block;
    for (let at = 0, last = code.byteLength - 3; at < last; at += 2) {
      const half = code.getUint16(at, true);
      const group = half >> 11;
      if (group >= 30) this.readWideThumb(at, half, code.getUint16(at + 2, true));
      else if (group === 9)
        this.noteLiteral(at | THUMB, (half >> 8) & 7, ((at + 4) & ~3) + (half & 0xff) * 4);
      else if (group === 20)
        this.noteTarget(at | THUMB, ((at + 4) & ~3) + (half & 0xff) * 4); // ADR
      else if (group === 28)
        this.noteTarget(at | THUMB, at + 4 + THUMB + ((half << 21) >> 20)); // B
      else if (isThumbAddPc(half)) this.notePcAdded(at | THUMB, ((half >> 4) & 8) | (half & 7), at + 4);
    }
  }

  /** A call stub goes on with `add ip, ip, #n` once or twice, and ends with `ldr pc, [ip, #n]!`. */
  private offsetLoadedByStub(next: number, offset: number): number {
    const { code } = this.block;
    for (let at = next, sum = offset; at < next + 12 && at + 4 <= code.byteLength; at += 4) {
      const word = code.getInt32(at, true);
      if (word >>> 12 === 0xe5bcf) return sum + (word & 0xfff);
      if (word >>> 12 !== 0xe28cc) break;
      sum += expandImmediate(word);
    }
    return offset;
  }

  private readArm(): void {
    const { code } = this.block;
    for (let at = 0, last = code.byteLength - 3; at < last; at += 4) {
      const word = code.getInt32(at, true);
      const register = (word >> 12) & 15;
      if ((word & 0x0e000000) === 0x0a000000) {
        const toThumb = word >>> 28 === 15 ? ((word >> 23) & 2) + THUMB : 0;
        this.noteTarget(at, at + 8 + ((word << 8) >> 6) + toThumb);
      } else if ((word & 0x0f7f0000) === 0x051f0000) {
        this.noteLiteral(at, register, at + 8 + (word & 0xfff) * (word & 0x800000 ? 1 : -1));
      } else if ((word & 0x0fb00000) === 0x03000000) {
        this.noteHalf(at, register, ((word >> 4) & 0xf000) | (word & 0xfff), (word & 0x400000) !== 0);
      } else if ((word & 0x0f3f0000) === 0x020f0000) {
        const offset = at + 8 + expandImmediate(word) * (word & 0x800000 ? 1 : -1); // ADR
        this.noteTarget(at, register === IP ? this.offsetLoadedByStub(at + 4, offset) : offset);
      } else if (isArmAddPc(word)) {
        this.notePcAdded(at, word & 15, at + 8);
      }
    }
  }

  private readTableOffsets(): void {
    const { constants, targets } = this;
    const bases: number[] = [];
    for (const [address] of [...this.timesFormed].sort((a, b) => b[1] - a[1])) {
      if (this.block.isWritable(address) && bases.push(address) === MAX_BASES) break;
    }
    for (const [rank, base] of bases.entries()) {
      const sites = rank === 0 ? this.hits.exact : this.hits.near;
      for (let index = 0; index < constants.length; index += 2) {
        if (targets.has(base + (constants[index + 1] ?? 0))) sites.push(constants[index] ?? 0);
      }
    }
  }

  run(): Hits {
    this.readThumb();
    this.readArm();
    this.readTableOffsets();
    return this.hits;
  }
}

export const scanArm: Scanner = (block, targets) => new ArmScan(block, targets).run();
