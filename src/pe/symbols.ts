import { entrySkipper, type Damage } from '../image/damage.js';
import type { ImageSymbol } from '../image/image.js';
import { isMarked, type StringTable } from '../image/strings.js';
import { withoutUnderscore, type SymbolSource } from '../image/symbols.js';
import { malformed } from '../io/errors.js';
import type { Fields, Reader } from '../io/reader.js';
import type { CoffHeader } from './headers.js';
import { readStringTable, type SectionHeader } from './layout.js';

const IMAGE_SYM_CLASS_EXTERNAL = 2;
const IMAGE_SYM_CLASS_STATIC = 3;
const IMAGE_SYM_CLASS_LABEL = 6;
const IMAGE_SYM_DTYPE_FUNCTION = 2;
/** Higher 16-bit section numbers are the negative, special ones. */
const IMAGE_SYM_SECTION_MAX = 0xfeff;
const SHORT_NAME_SIZE = 8;

export class CoffSymbols {
  private readonly entries: Reader;
  private readonly strings: StringTable;

  constructor(
    private readonly coff: CoffHeader,
    private readonly sections: readonly SectionHeader[],
    /** Given for an image, whose symbols no loader reads. */
    private readonly damage?: Damage,
  ) {
    const { reader, symbolsAt, symbolCount, symbolSize } = coff;
    this.entries = reader.slice(symbolsAt, symbolCount * symbolSize, 'the COFF symbol table').cached();
    this.strings = readStringTable(coff);
  }

  private nameOf(run: Fields, at: number): string {
    const name = run.u32(at) === 0 ? this.strings.at(run.u32(at + 4)) : run.string(at, SHORT_NAME_SIZE);
    return this.coff.machine.underscores ? withoutUnderscore(name) : name;
  }

  private sectionOf(run: Fields, at: number): SectionHeader | undefined {
    const number = this.coff.symbolSize === 20 ? run.u32(at + 12) | 0 : run.u16(at + 12);
    if (number <= 0 || (this.coff.symbolSize === 18 && number > IMAGE_SYM_SECTION_MAX)) return undefined;
    const section = this.sections[number - 1];
    if (section) return section;
    throw malformed(`a symbol is in section ${number}, but there are only ${this.sections.length}`);
  }

  private decode(run: Fields, at: number): ImageSymbol | undefined {
    const end = at + this.coff.symbolSize;
    const [type, storageClass, auxiliaries] = [run.u16(end - 4), run.u8(end - 2), run.u8(end - 1)];
    const local = storageClass === IMAGE_SYM_CLASS_STATIC || storageClass === IMAGE_SYM_CLASS_LABEL;
    if (!local && storageClass !== IMAGE_SYM_CLASS_EXTERNAL) return undefined;
    const isFunction = type >> 4 === IMAGE_SYM_DTYPE_FUNCTION;
    const section = this.sectionOf(run, at);
    if (!section) return undefined;
    const name = this.nameOf(run, at);
    // Each input section leaves a symbol with its name.
    if (local && !isFunction && (auxiliaries > 0 || name.startsWith('.'))) return undefined;
    const thumb = isFunction && this.coff.machine.thumb === true;
    const address = section.start + BigInt(run.u32(at + 8));
    const kind = isFunction ? 'function' : section.executable ? 'other' : 'object';
    return { name, address: thumb ? address & ~1n : address, size: 0, kind, thumb, local };
  }

  /** The name of any symbol, and a pointer to it if this file defines it. */
  referent(index: number): { name: string; address: bigint | undefined } {
    const { symbolSize } = this.coff;
    const run = this.entries.fields(index * symbolSize, symbolSize, `a relocation's symbol ${index}`);
    const section = this.sectionOf(run, 0);
    const thumbBit = this.coff.machine.thumb && section?.executable ? 1n : 0n;
    return { name: this.nameOf(run, 0), address: section && (section.start + BigInt(run.u32(8))) | thumbBit };
  }

  readonly source: SymbolSource = ({ fragments }) =>
    this.damage?.upToFault(this.scan(fragments)) ?? this.scan(fragments);

  private *scan(fragments?: readonly string[]): Generator<ImageSymbol> {
    const { symbolSize } = this.coff;
    const marks = fragments && this.strings.offsetsContaining(fragments);
    const skip = entrySkipper(this.damage);
    let at = 0;
    for (const run of this.entries.entries(symbolSize, 'the COFF symbol table')) {
      const { view, bytes, length } = run;
      // Short names are in the entries themselves.
      const allShortNames = !fragments || fragments.some((fragment) => bytes.includes(fragment, 0, 'latin1'));
      for (; at < length; at += symbolSize * (1 + view.getUint8(at + symbolSize - 1))) {
        const isLong = view.getUint32(at, true) === 0;
        const offset = view.getUint32(at + 4, true);
        if (isLong && offset > this.strings.size) skip(this.strings.outside(offset));
        if (isLong ? fragments && !(marks && isMarked(marks, offset)) : !allShortNames) continue;
        let symbol: ImageSymbol | undefined;
        try {
          symbol = this.decode(run, at);
        } catch (error) {
          skip(error);
        }
        if (symbol) yield symbol;
      }
      // Auxiliary records may reach into the next run.
      at -= length;
    }
  }
}
