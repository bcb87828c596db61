import type { Analysis } from '../../analysis/analyze.js';
import { codeRanges, surveyWithinLimit } from '../../arch/survey.js';
import { firstFrom, regionAt, symbolsAt } from '../../audit/locate.js';
import { hashedSpans, intersection } from '../../audit/rule.js';
import type { AddressRange, Image, ImageSymbol, Relocation } from '../../image/image.js';
import { contains, overlaps, sectionAt, segmentAt } from '../../image/memory.js';
import type { Piece } from './align.js';
import type { Pair } from './report.js';

/** Works out which places in A stand for which in B, from what the two modules refer to. */

/** An instruction of A that refers to the same thing as its counterpart in B. */
export interface Use {
  readonly site: bigint;
  readonly target: Pair<bigint>;
}

/** Position-independent code may count from one of these. */
const TABLE_SECTIONS = ['.got.plt', '.got', '.toc'];
const VARIABLE_SECTIONS = ['.data', '.bss', '.data.rel.ro'];

function sectionStarts(images: Pair<Image>, names: readonly string[]): Pair<bigint>[] {
  return names.flatMap((wanted) => {
    const [a, b] = [images.a, images.b].map(({ sections }) => sections.find(({ name }) => name === wanted));
    return a && b ? { a: a.start, b: b.start } : [];
  });
}

function byAddress(a: bigint, b: bigint): number {
  return Number(a - b);
}

/** The addresses that each instruction of the hashed code uses. */
function survey({ image, module }: Analysis): Map<bigint, bigint[]> {
  const code = codeRanges(image).flatMap((range) =>
    hashedSpans(module).flatMap((span) => (overlaps(range, span) ? intersection(range, span) : [])),
  );
  const uses = new Map<bigint, bigint[]>();
  const note = (site: bigint, address: bigint): unknown =>
    uses.get(site)?.push(address) ?? uses.set(site, [address]);
  for (const { references, calls } of surveyWithinLimit(image, code)) {
    for (const { site, address } of references) note(site, address);
    for (const { site, target } of calls) note(site, image.cpu === 'arm' ? target & ~1n : target);
  }
  return uses;
}

function relocationsOf({ image, module }: Analysis): Map<bigint, Relocation> {
  return new Map([...image.relocations(hashedSpans(module))].map((one) => [one.address, one]));
}

/** A symbol without a size says nothing certain of the bytes after its first. */
function isExact(address: bigint, symbol: ImageSymbol | undefined): symbol is ImageSymbol {
  return symbol !== undefined && (symbol.size > 0 || symbol.address === address);
}

function inSameRegion(images: Pair<Image>, { a, b }: Pair<bigint>): boolean {
  const [sectionA, sectionB] = [sectionAt(images.a, a), sectionAt(images.b, b)];
  if (sectionA && sectionB) return sectionA.name === sectionB.name;
  const [segmentA, segmentB] = [segmentAt(images.a, a), segmentAt(images.b, b)];
  return segmentA?.executable === segmentB?.executable && segmentA?.writable === segmentB?.writable;
}

export class Moves {
  readonly images: Pair<Image>;
  /** The starts of the global offset table and its kin. */
  readonly tables: Pair<bigint>[];
  /** By their address in A: the relocations that both have, to the same thing. Values are sizes. */
  readonly relocated = new Map<bigint, number>();
  private readonly pieces: readonly Piece[];
  private readonly pieceStarts: readonly bigint[];
  private readonly uses: readonly Use[];
  private readonly sites: readonly bigint[];
  private readonly outside = new Map<bigint, bigint>();
  /** For each section of A, how far its start and the targets in it have moved. */
  private readonly shifts = new Map<AddressRange | undefined, Set<bigint>>();
  private readonly hashedTargets: readonly bigint[];

  constructor(
    private readonly sides: Pair<Analysis>,
    pieces: readonly Piece[],
  ) {
    this.images = { a: sides.a.image, b: sides.b.image };
    this.pieces = pieces.toSorted((x, y) => byAddress(x.a.start, y.a.start));
    this.pieceStarts = this.pieces.map(({ a }) => a.start);
    this.tables = sectionStarts(this.images, TABLE_SECTIONS);

    const uses = this.pairUses();
    const relocations = this.pairRelocations();
    const corresponds = this.correspondence([...uses, ...relocations].flatMap(({ target }) => target ?? []));
    this.uses = uses.filter(({ target }) => corresponds(target)).sort((x, y) => byAddress(x.site, y.site));
    this.sites = this.uses.map(({ site }) => site);
    for (const { site, size, target } of relocations) {
      if (!target || corresponds(target)) this.relocated.set(site, size);
    }
    const targets = [...this.uses.map(({ target }) => target), ...this.tables];
    for (const { a, b } of targets) this.outside.set(a, b);
    for (const { a, b } of [...targets, ...sectionStarts(this.images, VARIABLE_SECTIONS)]) {
      const region = regionAt(this.images.a, a);
      if (region) this.shifts.set(region, (this.shifts.get(region) ?? new Set<bigint>()).add(b - a));
    }
    this.hashedTargets = [...this.outside.keys()].filter((a) => this.inB(a) !== undefined).sort(byAddress);
  }

  /** Where a hashed byte of A is in B. */
  inB(address: bigint): bigint | undefined {
    const piece = this.pieces[firstFrom(this.pieceStarts, address + 1n) - 1];
    return piece && contains(piece.a, address) ? address - piece.a.start + piece.b.start : undefined;
  }

  /** Whether two addresses are known to be those of the same thing. */
  isSamePlace({ a, b }: Pair<bigint>): boolean {
    if (this.inB(a) === b || this.outside.get(a) === b) return true;
    // An array that is only ever indexed shows in no use, but moves with its neighbours.
    const region = segmentAt(this.images.a, a)?.writable ? regionAt(this.images.a, a) : undefined;
    return this.inB(a) === undefined && (this.shifts.get(region)?.has(b - a) ?? false);
  }

  usesBetween(first: bigint, last: bigint): readonly Use[] {
    return this.uses.slice(firstFrom(this.sites, first), firstFrom(this.sites, last + 1n));
  }

  /** The nearest hashed place, not after `address`, that the code refers to: the start of a jump table. */
  tableBefore(address: bigint): Pair<bigint> | undefined {
    const a = this.hashedTargets[firstFrom(this.hashedTargets, address + 1n) - 1];
    const b = a === undefined ? undefined : this.inB(a);
    return a === undefined || b === undefined ? undefined : { a, b };
  }

  private pairUses(): Use[] {
    const inB = survey(this.sides.b);
    return [...survey(this.sides.a)].flatMap(([site, targets]) => {
      const others = inB.get(this.inB(site) ?? -1n) ?? [];
      return targets.flatMap((a, index) => {
        const b = others[index];
        return b === undefined ? [] : { site, target: { a, b } };
      });
    });
  }

  private pairRelocations(): { site: bigint; size: number; target: Pair<bigint> | undefined }[] {
    const inB = relocationsOf(this.sides.b);
    return [...relocationsOf(this.sides.a)].flatMap(([site, { size, type, symbol, target: a }]) => {
      const other = inB.get(this.inB(site) ?? -1n);
      if (other?.type !== type || other.symbol !== symbol) return [];
      return {
        site,
        size,
        target: a === undefined || other.target === undefined ? undefined : { a, b: other.target },
      };
    });
  }

  /** Hashed places must line up. Others must have the same symbol or, failing one, the same section. */
  private correspondence(targets: readonly Pair<bigint>[]): (target: Pair<bigint>) => boolean {
    const symbolsOf = (side: 'a' | 'b'): Map<bigint, ImageSymbol> =>
      symbolsAt(
        this.images[side],
        this.sides[side].symbols,
        targets.map((target) => target[side]),
      );
    const [symbolsA, symbolsB] = [symbolsOf('a'), symbolsOf('b')];
    const hashedInB = hashedSpans(this.sides.b.module);
    return ({ a, b }) => {
      if (this.inB(a) === b) return true;
      const [symbolA, symbolB] = [symbolsA.get(a), symbolsB.get(b)];
      if (isExact(a, symbolA) && isExact(b, symbolB)) {
        return symbolA.name === symbolB.name && a - symbolA.address === b - symbolB.address;
      }
      const isHashed = this.inB(a) !== undefined || hashedInB.some((span) => contains(span, b));
      return !isHashed && inSameRegion(this.images, { a, b });
    };
  }
}
