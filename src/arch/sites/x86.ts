import type { Block, Hits, Scanner, Targets } from './targets.js';

const CALL = 0xe8;
const SHORT_JUMP = 0xeb;
const SHORT_REACH = 130;
/** An operand of 1 or 4 bytes may follow a displacement from the end of the instruction. */
const OPERAND_SIZES = [0, 1, 4];
/** A compiler may schedule a few instructions between learning its address and adding to it. */
const MAX_GAP = 16;
const MAX_VOTES = 64;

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

function scanSpans(block: Block, targets: Targets, spans: readonly Span[]): Hits {
  const exact = shortJumps(block, targets);
  for (const span of spans) scanWords(block, targets, span, exact);
  return { exact, near: [] };
}

/** The offsets that follow each call to the next instruction, or to `mov (%esp), %reg; ret`. */
function ownAddressReads({ code }: Block, limit: number): number[] {
  const found: number[] = [];
  const last = code.byteLength - 5;
  for (let at = 0; at < last && found.length < limit; at++) {
    if (code.getUint8(at) !== CALL) continue;
    const callee = at + 5 + code.getInt32(at + 1, true);
    const isThunk =
      callee >= 0 && callee < last && (code.getInt32(callee, true) & ~0x3800) === (0xc324048b | 0);
    if (isThunk || callee === at + 5) found.push(at + 5);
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

/** x86-64, and 32-bit Windows, which has no position-independent code. */
export const scanX86: Scanner = (block, targets) =>
  scanSpans(block, targets, [{ from: 0, to: block.code.byteLength, base: 0 }]);

/** Position-independent code counts from the global offset table. */
export const scanElfI386: Scanner = (block, targets) =>
  scanSpans(block, targets, [{ from: 0, to: block.code.byteLength, base: globalOffsetTable(block) }]);

/** Each function counts from the place where it read its own address. */
export const scanMachOI386: Scanner = (block, targets) => {
  const starts = [0, ...ownAddressReads(block, Infinity)];
  const spans = starts.map((from, index) => ({
    from,
    to: starts[index + 1] ?? block.code.byteLength,
    base: (block.address + from) | 0,
  }));
  return scanSpans(block, targets, spans);
};
