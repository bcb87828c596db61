import type { Analysis } from '../../analysis/analyze.js';
import { atItsCode, describeAddress, firstFrom, symbolsAt } from '../../audit/locate.js';
import type { ImageSymbol } from '../../image/image.js';
import { take } from '../../image/memory.js';

/** Beyond this many, a file counts as having only these. */
const MAX_SYMBOLS = 1_000_000;
/** How many symbols may start inside another before we stop looking for the outer one. */
const MAX_NESTED = 16;

/** A file's symbols, for many single look-ups. */
export class Names {
  private readonly sorted: ImageSymbol[];
  private readonly starts: bigint[];
  private readonly byName = new Map<string, ImageSymbol>();
  private readonly imports: Set<string>;

  constructor({ image, symbols }: Analysis) {
    this.sorted = take(symbols.all(), MAX_SYMBOLS)
      .flatMap((symbol) => {
        const code = atItsCode(image, symbol);
        return code === symbol ? symbol : [{ ...symbol, size: 0 }, code];
      })
      .sort((a, b) => Number(a.address - b.address));
    this.starts = this.sorted.map(({ address }) => address);
    for (const symbol of this.sorted) this.byName.set(symbol.name, symbol);
    this.imports = new Set(image.loader.imports().map(({ name }) => name));
  }

  /** Those that start at `address`, and those whose size takes it in. */
  at(address: bigint): ImageSymbol[] {
    const end = firstFrom(this.starts, address + 1n);
    const first = Math.max(0, firstFrom(this.starts, this.starts[end - 1] ?? 0n) - MAX_NESTED);
    return this.sorted
      .slice(first, end)
      .filter((symbol) => symbol.address === address || address < symbol.address + BigInt(symbol.size));
  }

  named(name: string): ImageSymbol | undefined {
    return this.byName.get(name);
  }

  /** Whether the file defines or imports the name. */
  knows(name: string): boolean {
    return this.byName.has(name) || this.imports.has(name);
  }
}

/** `name+0x10` for those of a few addresses that have a symbol. */
export function namesAt({ image, symbols }: Analysis, addresses: readonly bigint[]): Map<bigint, string> {
  const found = [...symbolsAt(image, symbols, addresses)];
  return new Map(found.map(([address, symbol]) => [address, describeAddress(address, symbol)]));
}
