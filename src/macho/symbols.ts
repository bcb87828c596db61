import type { Damage } from '../image/damage.js';
import type { ImageSymbol } from '../image/image.js';
import { lazy } from '../image/lazy.js';
import { contains, segmentAt } from '../image/memory.js';
import { StringTable } from '../image/strings.js';
import { entrySource, withoutUnderscore, type EntryTable, type SymbolSource } from '../image/symbols.js';
import { malformed } from '../io/errors.js';
import type { Fields, Reader } from '../io/reader.js';
import { MH_OBJECT } from './commands.js';
import { ExportTrie } from './export-trie.js';
import type { Slice } from './layout.js';
import { describeMachine } from './machines.js';

const N_STAB = 0xe0;
const N_TYPE = 0x0e;
const N_SECT = 0x0e;
const N_EXT = 0x01;
const N_ARM_THUMB_DEF = 0x8;

/** n_sect has one byte, so no symbol can be in a later section. */
const MAX_SECT = 255;

/** What a fixup binds to: a name, and its address if this image is where the loader will find it. */
export interface Binding {
  readonly name: string;
  readonly address: bigint | undefined;
}

export class NameList implements EntryTable {
  readonly entrySize: number;
  readonly addressAt = 8;
  readonly entries: Reader;
  readonly strings: StringTable;
  private readonly cached: Reader;
  private readonly isArm: boolean;

  constructor(private readonly slice: Slice) {
    const { commands } = slice;
    const empty = commands.reader.slice(0, 0, 'nothing');
    this.entrySize = 8 + commands.reader.layout.wordSize;
    this.entries = commands.data('LC_SYMTAB', 8, 'the symbol table', this.entrySize) ?? empty;
    this.strings = new StringTable(
      commands.data('LC_SYMTAB', 16, 'the string table') ?? empty,
      'the string table',
    );
    this.cached = this.entries.cached();
    this.isArm = describeMachine(commands).cpu === 'arm';
  }

  decode(run: Fields, at: number, index: number): ImageSymbol | undefined {
    const type = run.u8(at + 4);
    if ((type & (N_STAB | N_TYPE)) !== N_SECT) return undefined;
    const { sectionHeaders } = this.slice;
    const number = run.u8(at + 5);
    const section = sectionHeaders[number - 1];
    // The header's own symbol is in the first section even when there is none.
    if (!section && number !== 1) {
      throw malformed(`symbol ${index} is in section ${number}, but there are only ${sectionHeaders.length}`);
    }
    const address = run.word(at + this.addressAt);
    return {
      name: withoutUnderscore(this.strings.at(run.u32(at))),
      address,
      size: 0,
      kind: !section || address < section.start ? 'other' : section.executable ? 'function' : 'object',
      thumb: this.isArm && (run.u16(at + 6) & N_ARM_THUMB_DEF) !== 0,
      local: !(type & N_EXT),
    };
  }

  binding(index: number): Binding {
    const run = this.cached.fields(index * this.entrySize, this.entrySize, `a relocation's symbol ${index}`);
    const symbol = this.decode(run, 0, index);
    if (symbol) return { name: symbol.name, address: pointerTo(symbol) };
    return { name: withoutUnderscore(this.strings.at(run.u32(0))), address: undefined };
  }
}

export function pointerTo({ address, thumb }: ImageSymbol): bigint {
  return thumb ? address | 1n : address;
}

function trieSource(slice: Slice, trie: Reader): SymbolSource {
  const isArm = describeMachine(slice.commands).cpu === 'arm';
  const code = slice.sectionHeaders.slice(0, MAX_SECT).filter(({ executable }) => executable);
  const flattened = lazy(() => new ExportTrie(trie));
  return function* ({ fragments, sieve }) {
    const base = Number(slice.base);
    const mayBeWanted = sieve && ((offset: number): boolean => sieve(base + offset));
    for (const { name, offset } of flattened().exports(fragments, mayBeWanted)) {
      const pointer = slice.base + offset;
      const isCode = code.some((section) => contains(section, pointer));
      const thumb = isArm && isCode && (pointer & 1n) === 1n;
      const kind = isCode ? 'function' : segmentAt(slice.space, pointer) && offset > 0n ? 'object' : 'other';
      const address = thumb ? pointer - 1n : pointer;
      yield { name: withoutUnderscore(name), address, size: 0, kind, thumb, local: false };
    }
  };
}

export function exportTrie({ commands }: Slice): Reader | undefined {
  const what = 'the export trie';
  return commands.data('LC_DYLD_EXPORTS_TRIE', 8, what) ?? commands.data('LC_DYLD_INFO', 40, what);
}

/** Before the trie, and still in kernel extensions, the loader looks names up in the symbol table. */
export function loaderReadsSymbols({ commands }: Slice): boolean {
  return (['LC_DYLD_INFO', 'LC_DYLD_EXPORTS_TRIE', 'LC_DYLD_CHAINED_FIXUPS'] as const).every(
    (name) => !commands.one(name),
  );
}

export function exportSource(slice: Slice): SymbolSource {
  const trie = exportTrie(slice);
  if (trie) return trieSource(slice, trie);
  if (!loaderReadsSymbols(slice)) return () => [];
  const listed = entrySource(new NameList(slice));
  return function* (query) {
    for (const symbol of listed(query)) if (!symbol.local) yield symbol;
  };
}

export function symbolSources(slice: Slice, exports: () => SymbolSource, damage: Damage): SymbolSource[] {
  if (slice.commands.fileType === MH_OBJECT) return [entrySource(new NameList(slice))];
  const list = damage.tolerate(() => new NameList(slice));
  const listed = list ? [entrySource(list, damage)] : [];
  return slice.debugOnly || loaderReadsSymbols(slice) ? listed : [...listed, exports()];
}
