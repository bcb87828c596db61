import { lazy } from '../image/lazy.js';
import type { Fixup, InputSection, InputSymbol, Relocatable } from '../image/relocatable.js';
import { checkLimit, hex, malformed } from '../io/errors.js';
import { groupBy } from './lists.js';

/** What a linker moves as one: a section, or a piece of one that it may take apart. */
export interface Part {
  /** In the order of the object. */
  readonly index: number;
  readonly section: InputSection;
  readonly start: number;
  readonly size: number;
  readonly fixups: Fixup[];
  /** It may share its bytes with other constants. */
  readonly isMerged: boolean;
}

/** A byte of the object. The offset counts from the part's start, and a target's may lie outside it. */
export interface Spot {
  readonly part: Part;
  readonly offset: number;
}

const MAX_PARTS = 100_000;
/** The assembler's own labels, and the marks between code and data. */
const LABEL = /^(?:\.L|\$|L[A-Z.]|ltmp\d|$)/;
const SLOT = /^FIPS_signature$|^FINGERPRINT_ascii_value$|BORINGSSL_bcm_text_hash$/;
const X86_NOP = 0x90;

function stringStarts(content: Buffer, width: number): number[] {
  const starts = [0];
  for (let at = 0; at + width < content.length; at += width) {
    if (content.subarray(at, at + width).every((byte) => byte === 0)) starts.push(at + width);
  }
  return starts;
}

function partStarts({ division, content, size }: InputSection): number[] {
  if (division?.into === 'symbols') {
    const offsets = division.starts.filter((offset) => offset < size);
    return [...new Set([0, ...offsets])].sort((a, b) => a - b);
  }
  if (!division || !content || size === 0) return [0];
  const { into, entrySize } = division;
  if (into === 'strings') return stringStarts(content, entrySize);
  return Array.from({ length: Math.ceil(size / entrySize) }, (_, index) => index * entrySize);
}

/** Compilers pad their copies of a shared helper differently. */
function sizeWithoutPadding({ content, size, replaceable, executable, fixups }: InputSection): number {
  if (!content || !replaceable || !executable || fixups.length > 0) return size;
  return content.findLastIndex((byte) => byte !== X86_NOP) + 1;
}

/** The last of `sorted` that starts at or before `offset`. */
function lastUpTo<T>(sorted: readonly T[], offset: number, startOf: (item: T) => number): T | undefined {
  let low = 0;
  for (let high = sorted.length; low < high;) {
    const middle = (low + high) >>> 1;
    const item = sorted[middle];
    if (item !== undefined && startOf(item) <= offset) low = middle + 1;
    else high = middle;
  }
  return sorted[low - 1];
}

/** A fat object has a canister for each CPU. */
export type Slices = readonly [Canister, ...Canister[]];

/** One object, or the members of one library, for one CPU. */
export class Canister {
  readonly parts: Part[] = [];
  /** Where a digest is written after the link. */
  readonly slotSymbols = lazy(() => this.symbolsNamed(SLOT));
  private readonly partsOf = new Map<InputSection, Part[]>();
  private readonly labelsOf = new Map<InputSection, () => InputSymbol[]>();
  private readonly globals = new Map<string, InputSymbol>();
  private readonly named = lazy(() => groupBy(this.sections, ({ name }) => name));

  constructor(
    readonly target: Omit<Relocatable, 'sections'>,
    readonly sections: readonly InputSection[],
  ) {
    for (const section of sections) {
      this.divide(section);
      for (const symbol of section.symbols) {
        const first = this.globals.get(symbol.name);
        const wins = !first || (first.binding === 'weak' && symbol.binding === 'global');
        if (symbol.binding !== 'local' && wins) this.globals.set(symbol.name, symbol);
      }
      const rank = ({ kind, binding }: InputSymbol): number =>
        (kind === 'function' ? 2 : 0) + (binding === 'local' ? 0 : 1);
      const labels = (): InputSymbol[] =>
        section.symbols
          .filter(({ name, binding }) => binding !== 'local' || !LABEL.test(name))
          .sort((a, b) => a.offset - b.offset || rank(a) - rank(b));
      this.labelsOf.set(section, lazy(labels));
    }
  }

  static ofEachTarget(objects: readonly Relocatable[]): Canister[] {
    const groups = groupBy(objects, ({ format, arch }) => `${format} ${arch}`);
    return [...groups.values()].flatMap((members) =>
      members[0]
        ? new Canister(
            members[0],
            members.flatMap(({ sections }) => sections),
          )
        : [],
    );
  }

  private divide(section: InputSection): void {
    const starts = partStarts(section);
    checkLimit('sections and constants', this.parts.length + starts.length, MAX_PARTS);
    const isMerged =
      section.division !== undefined && section.division.into !== 'symbols' && !section.writable;
    const parts = starts.map((start, at): Part => {
      const size = (starts[at + 1] ?? Math.max(start, sizeWithoutPadding(section))) - start;
      return { index: this.parts.length + at, section, start, size, fixups: [], isMerged };
    });
    for (const fixup of section.fixups) {
      if (!section.content || !(fixup.offset >= 0 && fixup.offset < section.size)) {
        throw malformed(`a relocation at ${hex(fixup.offset)} is outside section ${section.name}`);
      }
      lastUpTo(parts, fixup.offset, ({ start }) => start)?.fixups.push(fixup);
    }
    for (const part of parts) this.parts.push(part);
    this.partsOf.set(section, parts);
  }

  /** The definition that the linker takes for a symbol, which may be in another member. */
  resolve(symbol: InputSymbol): InputSymbol {
    return symbol.binding === 'local' ? symbol : (this.globals.get(symbol.name) ?? symbol);
  }

  /** Where a symbol plus an addend is; `undefined` for an outside symbol. */
  locate({ section, offset, kind }: InputSymbol, addend = 0): Spot | undefined {
    const parts = section && this.partsOf.get(section);
    if (!parts) return undefined;
    // The addend chooses the piece only where no symbol does.
    const chosen = kind === 'section' ? offset + addend : offset;
    const part = lastUpTo(parts, chosen, ({ start }) => start) ?? parts[0];
    return part && { part, offset: offset + addend - part.start };
  }

  /** The first of that name. */
  sectionNamed(name: string): InputSection | undefined {
    return this.named().get(name)?.[0];
  }

  symbolsNamed(pattern: RegExp): InputSymbol[] {
    return this.sections.flatMap(({ symbols }) => symbols.filter(({ name }) => pattern.test(name)));
  }

  /** The function or variable that a spot lies in, or else its section. */
  enclosing({ part, offset }: Spot): { name: string; offset: number } {
    const at = part.start + offset;
    const symbol = lastUpTo(this.labelsOf.get(part.section)?.() ?? [], at, (label) => label.offset);
    return symbol
      ? { name: symbol.name, offset: at - symbol.offset }
      : { name: part.section.name, offset: at };
  }

  /** `name+0x10`. */
  describe(spot: Spot): string {
    const { name, offset } = this.enclosing(spot);
    return offset === 0 ? name : `${name}${offset < 0 ? '-' : '+'}${hex(Math.abs(offset))}`;
  }
}
