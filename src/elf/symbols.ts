import type { ImageSymbol } from '../image/image.js';
import { LIMITS } from '../image/limits.js';
import { isMarked, StringTable } from '../image/strings.js';
import type { EntryTable } from '../image/symbols.js';
import { checkLimit, malformed } from '../io/errors.js';
import type { Fields, Reader } from '../io/reader.js';
import type { Dynamic } from './dynamic.js';
import {
  checkEntrySize,
  ET_REL,
  linkedSection,
  sectionContent,
  SHF_ALLOC,
  SHN_XINDEX,
  SHT_STRTAB,
  SHT_SYMTAB_SHNDX,
  type Headers,
  type SectionHeader,
} from './headers.js';
import { EM_AARCH64, EM_ARM, EM_RISCV } from './machines.js';

const SHN_UNDEF = 0;
const SHN_LORESERVE = 0xff00;
const SHN_COMMON = 0xfff2;

const STB_LOCAL = 0;
const STT_OBJECT = 1;
const STT_FUNC = 2;
const STT_SECTION = 3;
const STT_FILE = 4;
const STT_TLS = 6;
const STT_GNU_IFUNC = 10;
const STT_ARM_TFUNC = 13;

/** They mark where code turns into data, and name nothing. */
const MAPPING_SYMBOL = /^\$(?:[atd](?:\.|$)|x)/;
const USES_MAPPING_SYMBOLS = [EM_ARM, EM_AARCH64, EM_RISCV];

interface Entry {
  readonly nameOffset: number;
  readonly type: number;
  readonly local: boolean;
  readonly size: number;
  /** `undefined` unless this image holds it. With the Thumb bit. */
  readonly address: bigint | undefined;
}

/** What a relocation needs to know of its symbol. */
export interface Referent {
  readonly name: string;
  readonly address: bigint | undefined;
  /** An indirect function: the address is that of its resolver. */
  readonly indirect: boolean;
}

function symbolSize({ layout }: Reader): number {
  return 8 + 2 * layout.wordSize;
}

export class ElfSymbols implements EntryTable {
  readonly entrySize: number;
  readonly addressAt: number | undefined;
  private readonly cached: Reader;

  constructor(
    private readonly headers: Headers,
    readonly entries: Reader,
    readonly strings: StringTable,
    private readonly extendedIndexes?: Reader,
  ) {
    this.entrySize = symbolSize(entries);
    this.addressAt = headers.type === ET_REL ? undefined : entries.layout.wordSize;
    this.cached = entries.cached();
  }

  private addressOf(value: bigint, sectionIndex: number, index: number): bigint | undefined {
    if (sectionIndex === SHN_UNDEF || sectionIndex === SHN_COMMON) return undefined;
    const { type, sections } = this.headers;
    if (sectionIndex === SHN_XINDEX && this.extendedIndexes) {
      sectionIndex = this.extendedIndexes.fields(4 * index, 4, 'an extended section index').u32(0);
    } else if (sectionIndex >= SHN_LORESERVE) {
      return type === ET_REL ? undefined : value;
    }
    const section = sections[sectionIndex];
    // Stripping a linked file may leave a dynamic symbol's section index stale; the loader ignores it.
    if (type !== ET_REL) return value;
    if (!section) {
      throw malformed(`symbol ${index} is in section ${sectionIndex}, but there are only ${sections.length}`);
    }
    return section.flags & SHF_ALLOC ? section.address + value : undefined;
  }

  private entry(run: Fields, at: number, index: number): Entry {
    const word = run.layout.wordSize;
    const infoAt = at + (word === 8 ? 4 : 12);
    const type = run.u8(infoAt) & 0xf;
    const hasAddress = type !== STT_FILE && type !== STT_TLS;
    return {
      nameOffset: run.u32(at),
      type,
      local: run.u8(infoAt) >> 4 === STB_LOCAL,
      size: run.size(at + 2 * word),
      address: hasAddress ? this.addressOf(run.word(at + word), run.u16(infoAt + 2), index) : undefined,
    };
  }

  /** Without the `@VERSION` that the static table appends. */
  private nameOf({ nameOffset }: Entry): string {
    const name = this.strings.at(nameOffset);
    const version = name.indexOf('@');
    return version > 0 ? name.slice(0, version) : name;
  }

  decode(run: Fields, at: number, index: number): ImageSymbol | undefined {
    const entry = this.entry(run, at, index);
    const { type, address, size, local } = entry;
    if (address === undefined || type === STT_SECTION) return undefined;
    const name = this.nameOf(entry);
    const { machine } = this.headers;
    if (name === '' || (USES_MAPPING_SYMBOLS.includes(machine) && MAPPING_SYMBOL.test(name)))
      return undefined;
    const oldThumb = machine === EM_ARM && type === STT_ARM_TFUNC;
    const isFunction = type === STT_FUNC || type === STT_GNU_IFUNC || oldThumb;
    const thumb = oldThumb || (machine === EM_ARM && isFunction && (address & 1n) === 1n);
    const kind = isFunction ? 'function' : type === STT_OBJECT ? 'object' : 'other';
    return { name, address: thumb ? address & ~1n : address, size, kind, thumb, local };
  }

  /** The names that other images must define: all, or those that contain one of `fragments`. */
  undefinedNames(fragments?: readonly string[]): string[] {
    const marks = fragments && this.strings.offsetsContaining(fragments);
    if (fragments && !marks) return [];
    const names = new Set<string>();
    const sectionAt = this.entries.layout.wordSize === 8 ? 6 : 14;
    for (const run of this.entries.entries(this.entrySize, 'the symbol table')) {
      for (let at = 0; at < run.length; at += this.entrySize) {
        const name = run.u32(at);
        if (name === 0 || run.u16(at + sectionAt) !== SHN_UNDEF || (marks && !isMarked(marks, name)))
          continue;
        checkLimit('imports', names.add(this.strings.at(name)).size, LIMITS.imports);
      }
    }
    return [...names];
  }

  referent(index: number): Referent {
    const run = this.cached.fields(index * this.entrySize, this.entrySize, `a relocation's symbol ${index}`);
    const entry = this.entry(run, 0, index);
    return { name: this.nameOf(entry), address: entry.address, indirect: entry.type === STT_GNU_IFUNC };
  }
}

export function sectionSymbols(headers: Headers, section: SectionHeader): ElfSymbols {
  checkEntrySize('the symbol table', section.entrySize, symbolSize(headers.reader));
  const names = linkedSection(headers, section.link, [SHT_STRTAB], 'the string table');
  const indexes = headers.sections.find(
    ({ type, link }) => type === SHT_SYMTAB_SHNDX && link === section.index,
  );
  return new ElfSymbols(
    headers,
    sectionContent(headers, section, 'the symbol table'),
    new StringTable(sectionContent(headers, names, 'the string table'), 'the string table'),
    indexes && sectionContent(headers, indexes, 'the extended section indexes').cached(),
  );
}

/** The table as the loader finds it. Without a `count` it runs to the end of its segment. */
export function dynamicSymbols(headers: Headers, dynamic: Dynamic, count?: number): ElfSymbols {
  const what = 'the DT_SYMTAB table';
  const entrySize = symbolSize(headers.reader);
  checkEntrySize(what, Number(dynamic.get('SYMENT') ?? entrySize), entrySize);
  const rest = dynamic.space.from(dynamic.require('SYMTAB'), what);
  const entries = count === undefined ? rest : rest.slice(0, count * entrySize, what);
  return new ElfSymbols(headers, entries, dynamic.strings());
}
