import { createHash, type Hash as Hasher } from 'node:crypto';
import type { AddressRange, Image } from '../../image/image.js';
import { contains, fileOffsetOf, lengthOf, memoryChunks, sectionAt, segmentAt } from '../../image/memory.js';
import { lengthPrefix, namedRange, type BoundedSighting } from './boundary.js';
import { HASHES, type Hash } from './constants.js';
import type { SelfTest } from './self-test.js';
import { couldBeDigest, HALF, readHalf } from './slot-content.js';

/** Where the code was not followed: tries pairs of the self-test's addresses as ranges, until a digest is at another of them. */

const MIB = 1024 * 1024;
/** For all the searches in one image. */
export const MAX_BYTES_HASHED = 256 * MIB;
/** What starting and finishing a digest costs, in bytes. It bounds the number of tiny candidates. */
const COST_OF_DIGEST = 4096;
const MAX_RANGE_LENGTH = 16 * MIB;
const MAX_TEXT_PAIRS = 64;
const MAX_RODATA_PAIRS = 256;

const BLOCK_LENGTH = { sha256: 64, sha512: 128 } as const;
const INNER_PAD = 0x36;
const OUTER_PAD = 0x5c;

/** HMAC with a zero key, from plain hashes: unlike node:crypto's HMAC, they can be copied part-way. */
function begin(hash: Hash, pad = INNER_PAD): Hasher {
  return createHash(hash).update(Buffer.alloc(BLOCK_LENGTH[hash], pad));
}

interface Pair extends AddressRange {
  /** How far apart the self-test takes the two addresses. It takes a range's markers together. */
  readonly distance: number;
}

function pairsOf(image: Image, addresses: readonly bigint[]): Pair[] {
  const pairs = addresses.flatMap((start, first) =>
    addresses.map((end, second) => ({ start, end, distance: Math.abs(first - second) })),
  );
  return pairs
    .filter((pair) => pair.start < pair.end && lengthOf(pair) <= MAX_RANGE_LENGTH)
    .filter((pair) => fileOffsetOf(image, pair.start, lengthOf(pair)) !== undefined)
    .sort((a, b) => a.distance - b.distance || lengthOf(b) - lengthOf(a));
}

/** An end marker may lie just past its section, and so both sides of an address count. */
function placesAt(image: Image, address: bigint): { executable: boolean; writable: boolean }[] {
  return [address, address - 1n].flatMap((at) => sectionAt(image, at) ?? segmentAt(image, at) ?? []);
}

export class Search {
  private bytesLeft = MAX_BYTES_HASHED;

  constructor(private readonly image: Image) {}

  /** Whether it stopped at its limit, and not for want of candidates. */
  get isExhausted(): boolean {
    return this.bytesLeft < 0;
  }

  private absorb(hasher: Hasher, range: AddressRange): Hasher | undefined {
    this.bytesLeft -= lengthOf(range) + COST_OF_DIGEST;
    if (this.isExhausted) return undefined;
    for (const chunk of memoryChunks(this.image, range)) hasher.update(chunk);
    return hasher;
  }

  /** One pass from each start serves all its ends. */
  private *staticDigests(texts: readonly Pair[]): Generator<Trial> {
    for (const start of new Set(texts.map((text) => text.start))) {
      const sameStart = texts
        .filter((text) => text.start === start)
        .sort((a, b) => lengthOf(a) - lengthOf(b));
      for (const hash of HASHES) {
        const inner = begin(hash);
        let reached = start;
        for (const text of sameStart) {
          if (!this.absorb(inner, { start: reached, end: text.end })) return;
          reached = text.end;
          yield { hash, inner: inner.copy(), text };
        }
      }
    }
  }

  /** Each text is hashed once, however many constants are tried after it. */
  private *sharedDigests(texts: readonly Pair[], rodatas: readonly Pair[]): Generator<Trial> {
    const afterText = { sha256: new Map<Pair, Hasher>(), sha512: new Map<Pair, Hasher>() };
    const choices = texts.flatMap((text) => rodatas.map((rodata) => ({ text, rodata })));
    choices.sort((a, b) => a.text.distance + a.rodata.distance - b.text.distance - b.rodata.distance);
    for (const { text, rodata } of choices) {
      for (const hash of HASHES) {
        const known = afterText[hash].get(text) ?? this.absorb(begin(hash).update(lengthPrefix(text)), text);
        const inner = known && this.absorb(known.copy().update(lengthPrefix(rodata)), rodata);
        if (!known || !inner) return;
        afterText[hash].set(text, known);
        yield { hash, inner, text, rodata };
      }
    }
  }

  private *trials(selfTest: SelfTest): Generator<Trial> {
    const { image } = this;
    const places = selfTest
      .leads()
      .addresses.map((address) => ({ address, sides: placesAt(image, address) }));
    const code = places.filter(({ sides }) => sides.some((side) => side.executable));
    const spans = pairsOf(
      image,
      code.map(({ address }) => address),
    );
    // Upstream's self-test is part of the module that it checks.
    const enclosing = spans.filter(({ start, end }) => start <= selfTest.site && selfTest.site < end);
    const texts = [...new Set([...enclosing, ...spans])].slice(0, MAX_TEXT_PAIRS);
    // With no sections, one executable segment may hold the constants too.
    const constants = places.filter(({ sides }) =>
      sides.some((side) => !side.writable && (!side.executable || image.sections.length === 0)),
    );
    const rodatas = pairsOf(
      image,
      constants.map(({ address }) => address),
    ).slice(0, MAX_RODATA_PAIRS);
    for (const group of [texts.slice(0, enclosing.length), texts.slice(enclosing.length)]) {
      // The digest of a shared form's text alone is not what it checks. A static one holds its own strings.
      yield* this.staticDigests(group.filter((text) => contains(text, selfTest.name)));
      yield* this.sharedDigests(group, rodatas);
    }
  }

  /** The module that `selfTest` checks, if its digest is embedded and right. */
  prove(selfTest: SelfTest): BoundedSighting | undefined {
    const slots = new Map<string, bigint>();
    const compared = selfTest.reading?.comparison?.slot;
    for (const address of compared === undefined ? selfTest.leads().addresses : [compared]) {
      const half = readHalf(this.image, address);
      if (half && couldBeDigest(half)) slots.set(half.toString('hex'), address);
    }
    if (slots.size === 0) return undefined;
    for (const { hash, inner, text, rodata } of this.trials(selfTest)) {
      const address = slots.get(
        begin(hash, OUTER_PAD).update(inner.digest()).digest().toString('hex', 0, HALF),
      );
      if (address === undefined) continue;
      const boundary = {
        text: namedRange('text', text, 'digest-match'),
        rodata: rodata && namedRange('rodata', rodata, 'digest-match'),
      };
      return { boundary, slot: { address, foundBy: 'self-test-code' } };
    }
    return undefined;
  }
}

/** Candidate ranges, and the inner hash of their HMAC. */
interface Trial {
  readonly hash: Hash;
  readonly inner: Hasher;
  readonly text: AddressRange;
  readonly rodata?: AddressRange;
}
