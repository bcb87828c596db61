import type { Block, Hits, Scanner, Targets } from './targets.js';

const CALL = 0xe8;
const SHORT_JUMP = 0xeb;
const SHORT_REACH = 130;
/** An operand of 1 or 4 bytes may follow a displacement from the end of the instruction. */
const OPERAND_SIZES = [0, 1, 4];
/** A compiler may schedule a few instructions between learning its address and adding to it. */
const MAX_GAP = 16;
const MAX_VOTES = 64;
/** From a displacement to the end of its instruction. */
const MAX_TAIL = 8;
const MAX_FUNCTION_SIZE = 0x8000;
const CLUSTER_BITS = 10;
/** For more, one pass over each byte is quicker than native searches for each target. */
const MAX_SEARCHED_TARGETS = 8;

/** Every four bytes from `from` to `to` that are a target's address, or its distance from them or from `base`. */
function scanWords({ code, address }: Block, targets: Targets, span: Span, sites: number[]): void {
  const { sieve } = targets;
  const relativeSieve = relativeSieveOf(targets);
  const { base } = span;
  const last = Math.min(span.to, code.byteLength - 3);
  for (let at = span.from; at < last; at++) {
    const word = code.getInt32(at, true);
    const relative = (word + address + at + 4) | 0;
    const mayMatch =
      (sieve[word & 0xffff] ?? 0) |
      (sieve[(word + base) & 0xffff] ?? 0) |
      (relativeSieve[relative & 0xffff] ?? 0);
    if (mayMatch !== 0 && leadsToTarget(targets, word, relative, base)) sites.push(at);
  }
}

function leadsToTarget(targets: Targets, word: number, relative: number, base: number): boolean {
  return (
    targets.has(word) ||
    targets.has(word + base) ||
    OPERAND_SIZES.some((size) => targets.has(relative + size))
  );
}

const relativeSieves = new WeakMap<Targets, Uint8Array>();

function relativeSieveOf(targets: Targets): Uint8Array {
  let sieve = relativeSieves.get(targets);
  if (!sieve) {
    relativeSieves.set(targets, (sieve = new Uint8Array(0x10000)));
    for (const target of targets.within(0, 2 ** 32)) {
      for (const size of OPERAND_SIZES) sieve[(target - size) & 0xffff] = 1;
    }
  }
  return sieve;
}

/** Code in which one value is added to displacements. */
interface Span {
  readonly from: number;
  readonly to: number;
  readonly base: number;
}

function shortJumps({ code, address }: Block, targets: Targets): number[] {
  const sites: number[] = [];
  for (const target of targets.within(address, code.byteLength)) {
    const last = Math.min(target + SHORT_REACH, code.byteLength - 1);
    for (let at = Math.max(target - SHORT_REACH, 0); at < last; at++) {
      if (code.getUint8(at) === SHORT_JUMP && at + 2 + code.getInt8(at + 1) === target) sites.push(at);
    }
  }
  return sites;
}

function bytesOf({ code }: Block): Buffer {
  return Buffer.from(code.buffer, code.byteOffset, code.byteLength);
}

function* offsetsOf(bytes: Buffer, needle: Buffer | number): Generator<number> {
  for (let at = bytes.indexOf(needle); at >= 0; at = bytes.indexOf(needle, at + 1)) yield at;
}

/** A search in a string costs far less for each hit, which pays for the copy when there are thousands. */
function manyOffsetsOf(bytes: Buffer, needle: Buffer): number[] {
  const [text, wanted] = [bytes.toString('latin1'), needle.toString('latin1')];
  const offsets: number[] = [];
  for (let at = text.indexOf(wanted); at >= 0; at = text.indexOf(wanted, at + 1)) offsets.push(at);
  return offsets;
}

function findWord(block: Block, word: number): Iterable<number> {
  const needle = Buffer.alloc(4);
  needle.writeInt32LE(word | 0);
  return offsetsOf(bytesOf(block), needle);
}

/**
 * The displacements that lead to `target` from an origin that `isOrigin` accepts, at most `lag` bytes before
 * them. Their top half is the same throughout 64 KB of code, so a native search can look for it.
 */
function findDistances(
  block: Block,
  target: number,
  lag: number,
  isOrigin: (origin: number, at: number) => boolean,
): number[] {
  const bytes = bytesOf(block);
  const offset = (target - block.address) | 0;
  const sites: number[] = [];
  const needle = Buffer.alloc(2);
  for (let top = (offset - bytes.length - MAX_TAIL) >> 16; top <= (offset + lag) >> 16; top++) {
    const from = Math.max(offset - (top + 1) * 0x10000 - MAX_TAIL, 0);
    const stretch = bytes.subarray(from + 2, Math.max(offset - top * 0x10000 + lag + 4, 0));
    needle.writeUInt16LE(top & 0xffff);
    for (const at of top === 0 || top === -1 ? manyOffsetsOf(stretch, needle) : offsetsOf(stretch, needle)) {
      if (isOrigin(offset - block.code.getInt32(from + at, true), from + at)) sites.push(from + at);
    }
  }
  return sites;
}

/** The displacements from the end of an instruction. Targets that lie close together share one search. */
function findRelative(block: Block, targets: Targets): number[] {
  const { sorted } = targets;
  return [...sorted].flatMap((lowest, index) => {
    if (index > 0 && lowest >>> CLUSTER_BITS === (sorted[index - 1] ?? 0) >>> CLUSTER_BITS) return [];
    return findDistances(block, lowest, 1 << CLUSTER_BITS, (origin, at) => {
      const beyond = at + 4 - origin;
      const isNear = beyond >= -MAX_TAIL && beyond < 1 << CLUSTER_BITS;
      return isNear && OPERAND_SIZES.some((size) => targets.has(lowest + beyond + size));
    });
  });
}

/** Whether `at` follows a call to the next instruction, or to `mov (%esp), %reg; ret`. */
function followsOwnAddressRead({ code }: Block, at: number): boolean {
  if (at < 5 || at > code.byteLength || code.getUint8(at - 5) !== CALL) return false;
  const callee = at + code.getInt32(at - 4, true);
  const isInBlock = callee >= 0 && callee + 4 <= code.byteLength;
  return callee === at || (isInBlock && (code.getInt32(callee, true) & ~0x3800) === (0xc324048b | 0));
}

/** Whether the ModR/M byte before `at`, or before a SIB byte, says that 32 bits are added to a register. */
function isBased({ code }: Block, at: number): boolean {
  return at >= 2 && ((code.getUint8(at - 1) & 0xc0) === 0x80 || (code.getUint8(at - 2) & 0xc7) === 0x84);
}

function ownAddressReads(block: Block, limit: number): number[] {
  const found: number[] = [];
  for (const at of offsetsOf(bytesOf(block), CALL)) {
    if (followsOwnAddressRead(block, at + 5) && found.push(at + 5) === limit) break;
  }
  return found;
}

/** What the first `add $imm32, %reg` after `start` adds. */
function addendAfter({ code }: Block, start: number): number | undefined {
  for (let at = start; at < start + MAX_GAP && at + 6 <= code.byteLength; at++) {
    if (at === start && code.getUint8(at) === 0x05) return code.getInt32(at + 1, true);
    if ((code.getUint16(at, true) & 0xf8ff) === 0xc081) return code.getInt32(at + 2, true);
  }
  return undefined;
}

/** The address that most position-independent functions work out first. */
function globalOffsetTable(block: Block): number {
  const votes = new Map<number, number>();
  for (const at of ownAddressReads(block, MAX_VOTES)) {
    const addend = addendAfter(block, at);
    const table = (block.address + at + (addend ?? 0)) | 0;
    if (addend !== undefined) votes.set(table, (votes.get(table) ?? 0) + 1);
  }
  return [...votes].sort((a, b) => b[1] - a[1])[0]?.[0] ?? 0;
}

function scanWithBase(block: Block, targets: Targets, base: number): Hits {
  const exact = shortJumps(block, targets);
  if (targets.sorted.length > MAX_SEARCHED_TARGETS) {
    scanWords(block, targets, { from: 0, to: block.code.byteLength, base }, exact);
    return { exact, near: [] };
  }
  const absolute = [...targets.sorted].flatMap((target) => [
    ...findWord(block, target),
    ...(base === 0 ? [] : findWord(block, target - base)),
  ]);
  return { exact: exact.concat(absolute, findRelative(block, targets)), near: [] };
}

/** x86-64, and 32-bit Windows, which has no position-independent code. */
export const scanX86: Scanner = (block, targets) => scanWithBase(block, targets, 0);

/** Position-independent code counts from the global offset table. */
export const scanElfI386: Scanner = (block, targets) =>
  scanWithBase(block, targets, globalOffsetTable(block));

/** Each function counts from the place where it read its own address. */
export const scanMachOI386: Scanner = (block, targets) => {
  if (targets.sorted.length <= MAX_SEARCHED_TARGETS) {
    const isBase = (origin: number, at: number): boolean =>
      origin <= at &&
      at - origin < MAX_FUNCTION_SIZE &&
      followsOwnAddressRead(block, origin) &&
      isBased(block, at);
    const based = [...targets.sorted].flatMap((target) =>
      findDistances(block, target, MAX_FUNCTION_SIZE, isBase),
    );
    return { exact: scanX86(block, targets).exact.concat(based), near: [] };
  }
  const exact = shortJumps(block, targets);
  const starts = [0, ...ownAddressReads(block, Infinity)];
  for (const [index, from] of starts.entries()) {
    const to = starts[index + 1] ?? block.code.byteLength;
    scanWords(block, targets, { from, to, base: (block.address + from) | 0 }, exact);
  }
  return { exact, near: [] };
};
