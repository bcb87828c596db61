import { regionAt } from '../../audit/locate.js';
import type { Binding } from '../../canister/stubs.js';
import type { AddressRange, Section } from '../../image/image.js';
import { sectionAt, segmentAt } from '../../image/memory.js';
import { hex } from '../../io/errors.js';
import type { Alignment } from './align.js';
import type { Pair } from './report.js';
import { isSameCode } from './same-code.js';
import type { Destination, Reference, Side } from './side.js';

/** Decides whether what A refers to is what B refers to. Both `same` and `different` take proof. */

export type Verdict = 'same' | 'different' | 'unknown';

export interface Judgement {
  readonly verdict: Verdict;
  /** For `different`: what each side refers to. */
  readonly targets?: Pair<string>;
}

export const SAME: Judgement = { verdict: 'same' };
export const UNKNOWN: Judgement = { verdict: 'unknown' };

/** How many levels of unnamed callees are compared. */
const MAX_DEPTH = 2;
/** How much of an unnamed table has to agree. */
const TABLE_SAMPLE = 16;
/** These form an address in one instruction, so that no part of one passes for a whole. */
const FORMS_WHOLE_ADDRESSES = ['x86', 'x86_64', 'aarch64', 's390'];

function identityOf(end: Binding): string {
  if (end.kind === 'import') return end.name;
  return end.kind === 'address' ? hex(end.address) : `the choice of ${hex(end.resolver ?? end.slot)}`;
}

function differing({ a, b }: Pair<Destination>): Judgement {
  const describe = ({ meant, names, end }: Destination): string => meant ?? names[0] ?? identityOf(end);
  return { verdict: 'different', targets: { a: describe(a), b: describe(b) } };
}

function addressesOf({ a, b }: Pair<Destination>): Pair<bigint> | undefined {
  return a.end.kind === 'address' && b.end.kind === 'address'
    ? { a: a.end.address, b: b.end.address }
    : undefined;
}

function keyOf({ a, b }: Pair<Destination>): string {
  return `${identityOf(a.end)} ${identityOf(b.end)} ${a.access} ${b.access} ${a.size} ${a.mode} ${b.mode}`;
}

export class Targets {
  private readonly judged = new Map<string, Judgement>();
  /** For each unnamed thing of either file, the pairs that it is in. */
  private readonly partners = new Map<string, Map<string, Pair<Destination>>>();
  /** For each region of A and each distance, the variables that moved so far. */
  private readonly shifts = new Map<AddressRange | undefined, Map<bigint, Set<bigint>>>();

  /** `tables` are places that stand for each other. `pairs` is all that the two modules are seen to refer to. */
  constructor(
    private readonly sides: Pair<Side>,
    private readonly alignment: Alignment,
    private readonly tables: readonly Pair<bigint>[],
    pairs: Iterable<Pair<Destination>>,
  ) {
    for (const pair of pairs) {
      const at = addressesOf(pair);
      if (at && sides.a.isHashed(at.a)) continue;
      if (at) this.noteShift(at);
      for (const [own, other] of [['a', 'b'] as const, ['b', 'a'] as const]) {
        const key = `${own} ${identityOf(pair[own].end)}`;
        this.partners.set(key, (this.partners.get(key) ?? new Map()).set(identityOf(pair[other].end), pair));
      }
    }
  }

  ofReferences({ a, b }: Pair<Reference>): Judgement {
    return this.judge({ a: this.sides.a.resolve(a), b: this.sides.b.resolve(b) });
  }

  judge(pair: Pair<Destination>): Judgement {
    const key = keyOf(pair);
    let judgement = this.judged.get(key);
    if (!judgement) this.judged.set(key, (judgement = this.byIdentity(pair) ?? this.oneToOne(pair)));
    return judgement;
  }

  /** By its place in the module, its name, or the constant that it is. */
  private byIdentity(pair: Pair<Destination>): Judgement | undefined {
    const { a, b } = pair;
    const at = addressesOf(pair);
    // To load a thing is not to load its address.
    if ((a.access === 'data') !== (b.access === 'data')) return UNKNOWN;
    if (at && this.alignment.inB(at.a) === at.b) return a.mode === b.mode ? SAME : UNKNOWN;
    if (at && this.tables.some((table) => table.a === at.a && table.b === at.b)) return SAME;
    if (at?.a === 0n && at.b === 0n) return SAME;
    const isHashed = at && { a: this.sides.a.isHashed(at.a), b: this.sides.b.isHashed(at.b) };
    const isSettled = at && isHashed?.a && isHashed.b && !this.alignment.isLoose(at.a);
    if (!isSettled && a.names.some((name) => b.names.includes(name))) return SAME;
    if (at && this.isSameConstant(at, a.size, isSettled === true)) return SAME;
    if (isSettled) {
      const isWhole = a.access !== 'address' || FORMS_WHOLE_ADDRESSES.includes(this.sides.a.image.cpu);
      return isWhole ? differing(pair) : UNKNOWN;
    }
    if ((a.mayBeStub && a.meant === undefined) || (b.mayBeStub && b.meant === undefined)) return UNKNOWN;
    if (a.meant !== undefined && b.meant !== undefined) {
      // One C library's alias may be the only name that another has.
      const isKnown = (side: Side, name: string): boolean => side.names.knows(name.replace(/\+\d+$/, ''));
      const areImports = a.end.kind === 'import' && b.end.kind === 'import';
      if (areImports || isKnown(this.sides.b, a.meant) || isKnown(this.sides.a, b.meant))
        return differing(pair);
    }
    const isInModule = (['a', 'b'] as const).map((side) => {
      const { end } = pair[side];
      return end.kind === 'address' && this.sides[side].isHashed(end.address);
    });
    if (!isInModule.includes(true)) return this.isNamedElsewhere(pair) ? UNKNOWN : undefined;
    return a.access === 'call' && isInModule.includes(false) && a.meant !== undefined && b.meant !== undefined
      ? differing(pair)
      : UNKNOWN;
  }

  /** Whether the one is a thing that the other file has too, at another place than the other. */
  private isNamedElsewhere(pair: Pair<Destination>): boolean {
    const at = addressesOf(pair);
    if (at && this.tables.some((table) => table.a === at.a || table.b === at.b)) return true;
    const isIn = ({ names }: Side, { holders = [] }: Destination): boolean =>
      holders.some((name) => names.knows(name));
    return isIn(this.sides.b, pair.a) || isIn(this.sides.a, pair.b);
  }

  /** A linker merges and moves strings and literals. Within the module, only a string shows that it did. */
  private isSameConstant(at: Pair<bigint>, size: number | undefined, isInModule: boolean): boolean {
    const { a, b } = this.sides;
    const isConstant = (side: Side, address: bigint): boolean =>
      segmentAt(side.image, address)?.writable === false && !sectionAt(side.image, address)?.executable;
    if (!isConstant(a, at.a) || !isConstant(b, at.b)) return false;
    if (isInModule && (a.names.at(at.a).some((each) => each.size > 0) || size)) return false;
    const text = size ? undefined : a.string(at.a);
    if (text && (text.length > 1 || !isInModule)) return b.string(at.b)?.equals(text) ?? false;
    if (isInModule || (!size && a.isCode(at.a))) return false;
    const [inA, inB] = [a.bytes(at.a, size || TABLE_SAMPLE), b.bytes(at.b, size || TABLE_SAMPLE)];
    // Zeros are everywhere.
    return inA.equals(inB) && (!!size || inA.some((byte) => byte !== 0));
  }

  /** What has no name must look alike, and stand for one thing alone in the other file. */
  private oneToOne(pair: Pair<Destination>): Judgement {
    const rivals = (['a', 'b'] as const).flatMap((own) => {
      const other = identityOf(pair[own === 'a' ? 'b' : 'a'].end);
      const all = this.partners.get(`${own} ${identityOf(pair[own].end)}`) ?? [];
      return [...all].flatMap(([partner, rival]) => (partner === other ? [] : rival));
    });
    const hasProvenRival = rivals.some((rival) => this.isAlike(rival, 0));
    if (this.isAlike(pair, 0)) return hasProvenRival ? UNKNOWN : SAME;
    // An address that is only formed may be the end of one thing and the start of the next.
    const isComparable = pair.a.end.kind === pair.b.end.kind && pair.a.access !== 'address';
    return hasProvenRival && isComparable ? differing(pair) : UNKNOWN;
  }

  private isAlike(pair: Pair<Destination>, depth: number): boolean {
    const { sides } = this;
    const known = this.byIdentity(pair);
    if (known) return known.verdict === 'same';
    const [a, b] = [pair.a, pair.b].map(({ end }) =>
      end.kind === 'address' ? end.address : end.kind === 'indirect' ? end.resolver : undefined,
    );
    if (a === undefined || b === undefined || pair.a.end.kind !== pair.b.end.kind) return false;
    if (!sides.a.isCode(a) || !sides.b.isCode(b)) return this.movesWithNeighbours({ a, b });
    const isSame = (references: Pair<Reference>): boolean =>
      depth >= MAX_DEPTH ||
      this.isAlike({ a: sides.a.resolve(references.a), b: sides.b.resolve(references.b) }, depth + 1);
    return isSameCode(sides, { a: a | pair.a.mode, b: b | pair.b.mode }, isSame);
  }

  private noteShift({ a, b }: Pair<bigint>): void {
    const region = regionAt(this.sides.a.image, a);
    const shifts = this.shifts.get(region) ?? new Map<bigint, Set<bigint>>();
    this.shifts.set(region, shifts.set(b - a, (shifts.get(b - a) ?? new Set<bigint>()).add(a)));
  }

  /** A linker moves an object's variables as a block. */
  private movesWithNeighbours(at: Pair<bigint>): boolean {
    const { a, b } = this.sides;
    if (!segmentAt(a.image, at.a)?.writable || !segmentAt(b.image, at.b)?.writable) return false;
    const [sectionA, sectionB] = [sectionAt(a.image, at.a), sectionAt(b.image, at.b)];
    // gold keeps .data.rel.ro.local apart.
    const kindOf = ({ name }: Section): string => name.replace(/\.local$/, '');
    if (sectionA && sectionB && kindOf(sectionA) !== kindOf(sectionB)) return false;
    const shift = at.b - at.a;
    const shifts = this.shifts.get(regionAt(a.image, at.a)) ?? new Map<bigint, Set<bigint>>();
    const alike = new Set(shifts.get(shift)).add(at.a).size;
    if ([...shifts].some(([other, { size }]) => other !== shift && size >= alike)) return false;
    return alike > 1 || (!!sectionA && !!sectionB && shift === sectionB.start - sectionA.start);
  }
}
