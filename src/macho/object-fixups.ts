import type { Cpu } from '../image/image.js';
import type { Fixup, Hint, InputSection, InputSymbol } from '../image/relocatable.js';
import { relocationBudget } from '../image/relocations.js';
import { hex, malformed } from '../io/errors.js';
import { Fields } from '../io/reader.js';
import { decodeEntry, type Entry } from './classic-relocations.js';
import { SECTION_TYPE, type SectionHeader, type Slice } from './layout.js';
import { describeMachine } from './machines.js';

/**
 * The relocations of an object. The bytes in place were worked out with the addresses that the object gives
 * its sections, so each fixup gets the `bias` that takes those out again.
 */

export interface ObjectSection {
  readonly header: SectionHeader;
  readonly section: InputSection;
  /** Where a linker may take it apart. */
  readonly starts: number[];
  readonly hints: Hint[];
}

type Sections = readonly (ObjectSection | undefined)[];
type Target = Pick<Fixup, 'symbol'> & { readonly assumed: bigint };

const ENTRY_SIZE = 8;
const RELOC_VANILLA = 0;
const RELOC_PAIR = 1;
const SUBTRACTOR: Partial<Record<Cpu, number>> = { x86_64: 5, aarch64: 1 };
const ARM64_RELOC_ADDEND = 10;
/** ARM_RELOC_HALF and ARM_RELOC_HALF_SECTDIFF. */
const ARM_HALVES = [8, 9];
const ARM_RELOC_HALF = 8;
const S_SYMBOL_STUBS = 0x8;
const INDIRECT_SYMBOL_LOCAL = 0x80000000;
const INDIRECT_SYMBOL_ABS = 0x40000000;
/** No CPU has this type, so nothing follows such a fixup. */
const NOT_FOLLOWED = 0xff;
const NOWHERE: InputSymbol = { name: '', section: undefined, offset: 0, kind: 'other', binding: 'local' };

/** An address may be that of a section's end. */
export function sectionHolding(sections: Sections, address: bigint): ObjectSection | undefined {
  return (
    sections.find((each) => each && each.header.start <= address && address < each.header.end) ??
    sections.find((each) => each?.header.end === address)
  );
}

export class ObjectFixups {
  private readonly cpu: Cpu;
  private readonly spend: (count: number) => void;
  private readonly sectionSymbols: (InputSymbol | undefined)[];
  /** Old compilers write their own stubs, which the linker replaces. */
  private readonly stubs: Set<InputSection | undefined>;

  constructor(
    private readonly slice: Slice,
    private readonly sections: Sections,
    private readonly symbols: readonly InputSymbol[],
  ) {
    this.cpu = describeMachine(slice.commands).cpu;
    this.spend = relocationBudget(slice.commands.reader);
    this.sectionSymbols = sections.map(
      (each) => each && { ...NOWHERE, name: each.section.name, section: each.section, kind: 'section' },
    );
    this.stubs = new Set(
      sections.flatMap((each) =>
        each && (each.header.flags & SECTION_TYPE) === S_SYMBOL_STUBS ? each.section : [],
      ),
    );
  }

  private symbolAt(index: number): InputSymbol {
    const symbol = this.symbols[index];
    if (symbol) return symbol;
    throw malformed(`a relocation uses symbol ${index}, but there are only ${this.symbols.length}`);
  }

  private labelAt(address: bigint): Target {
    const home = sectionHolding(this.sections, address);
    const symbol = home
      ? { ...NOWHERE, section: home.section, offset: Number(address - home.header.start) }
      : NOWHERE;
    return { symbol, assumed: address };
  }

  private targetOf({ symbol, scattered, value }: Entry): Target {
    if (symbol !== undefined) return { symbol: this.symbolAt(symbol), assumed: 0n };
    if (scattered) return this.labelAt(BigInt(value));
    return {
      symbol: this.sectionSymbols[value - 1] ?? NOWHERE,
      assumed: this.sections[value - 1]?.header.start ?? 0n,
    };
  }

  /** `prefix` and `pair` are the entries that only add an operand to this one. */
  private fixupOf(
    header: SectionHeader,
    entry: Entry,
    prefix: Entry | undefined,
    pair: Entry | undefined,
  ): Fixup {
    const { cpu } = this;
    const { offset, size, pcRelative } = entry;
    const { symbol, assumed } = this.targetOf(entry);
    const isHalf = cpu === 'arm' && ARM_HALVES.includes(entry.type);
    const subtracted = prefix && prefix.type === SUBTRACTOR[cpu] ? prefix : pair;
    const minus =
      subtracted && !(isHalf && entry.type === ARM_RELOC_HALF) ? this.targetOf(subtracted) : undefined;
    let bias = (minus?.assumed ?? 0n) - assumed;
    const countsFromPlace = pcRelative && (!(cpu in SUBTRACTOR) || entry.symbol === undefined);
    if (countsFromPlace) bias += header.start + BigInt(offset);
    // The pair of a `movw` or `movt` holds the other half, and the low bit of the length tells which this is.
    if (isHalf && pair) bias += BigInt((pair.offset & 0xffff) * (Math.log2(size) & 1 ? 1 : 0x10000));
    const isLost = symbol === NOWHERE || minus?.symbol === NOWHERE || this.stubs.has(symbol.section);
    const isInstruction = cpu === 'aarch64' && entry.type !== RELOC_VANILLA;
    const explicit = prefix?.type === ARM64_RELOC_ADDEND ? BigInt.asIntN(24, BigInt(prefix.value)) : 0n;
    return {
      offset,
      type: isLost ? NOT_FOLLOWED : entry.type,
      symbol,
      addend: isInstruction ? explicit : undefined,
      bias,
      size,
      pcRelative,
      ...(minus && { minus: minus.symbol }),
    };
  }

  readRelocations({ header, section }: ObjectSection): void {
    const { cpu } = this;
    const { name, relocationsOffset, relocationCount: count } = header;
    if (count === 0) return;
    const what = `the relocation table of ${name}`;
    const table = this.slice.commands.reader.fields(relocationsOffset, count * ENTRY_SIZE, what);
    this.spend(count);
    const hasPairs = !(cpu in SUBTRACTOR);
    const entries = Array.from({ length: count }, (_, index) =>
      decodeEntry(table, index * ENTRY_SIZE, hasPairs),
    );
    const isPair = (entry: Entry | undefined): boolean => hasPairs && entry?.type === RELOC_PAIR;
    const isPrefix = (entry: Entry | undefined): boolean =>
      entry !== undefined &&
      (entry.type === SUBTRACTOR[cpu] || (cpu === 'aarch64' && entry.type === ARM64_RELOC_ADDEND));
    entries.forEach((entry, index) => {
      if (isPair(entry) || isPrefix(entry)) return;
      const [before, after] = [entries[index - 1], entries[index + 1]];
      section.fixups.push(
        this.fixupOf(header, entry, isPrefix(before) ? before : undefined, isPair(after) ? after : undefined),
      );
    });
  }

  /** 32-bit code brings its own pointers to symbols, which the indirect symbol table explains. */
  readPointers({ header, section }: ObjectSection): void {
    const { commands } = this.slice;
    const { layout } = commands.reader;
    const size = layout.wordSize;
    const count = Math.floor(section.size / size);
    const what = 'the indirect symbol table';
    const indexes = commands
      .data('LC_DYSYMTAB', 56, what, 4)
      ?.fields(4 * header.firstIndirect, 4 * count, what);
    if (!indexes || !section.content) throw malformed(`${header.name} at ${hex(header.start)} needs ${what}`);
    const pointers = new Fields(section.content, layout, header.name);
    const relocated = new Set(section.fixups.map(({ offset }) => offset));
    for (let offset = 0; offset < count * size; offset += size) {
      const index = indexes.u32((4 * offset) / size);
      if (index & INDIRECT_SYMBOL_ABS || relocated.has(offset)) continue;
      const symbol =
        index === INDIRECT_SYMBOL_LOCAL ? this.labelAt(pointers.word(offset)).symbol : this.symbolAt(index);
      section.fixups.push({
        offset,
        type: symbol === NOWHERE ? NOT_FOLLOWED : RELOC_VANILLA,
        symbol,
        addend: 0n,
        size,
      });
    }
  }
}
