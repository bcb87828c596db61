import type { Image, ImageSymbol, SymbolTable } from '../../image/image.js';
import { symbolsDisagree } from '../findings.js';
import type { Finding } from '../module.js';
import type { Check } from './check.js';

/** What the symbols say. All of it is leads. */

const PREFIX = 'wolfCrypt_FIPS_';
const ADDRESS_IN_CHECK = {
  wolfCrypt_FIPS_first: ({ text }) => text.start,
  wolfCrypt_FIPS_last: ({ text }) => text.end,
  wolfCrypt_FIPS_ro_start: ({ rodata }) => rodata.start,
  wolfCrypt_FIPS_ro_end: ({ rodata }) => rodata.end,
  verifyCore: ({ slot }) => slot.start,
} satisfies Record<string, (check: Check) => bigint>;

/** The check, and the callers that it is inlined into. */
const CHECK_FUNCTIONS = ['DoInCoreCheck', 'DoPOST', 'DoKnownAnswerTests'];

/** The entry points in `fips.c`, which is within the boundary in every version. */
const API_SUFFIX = '_fips';
const API_FUNCTION = /^(wc|wolfCrypt)_\w+_fips$/;

export const AUDIT_HINTS = {
  ownsFunction: (name: string): boolean => API_FUNCTION.test(name),
  functionNameFragments: [API_SUFFIX],
};

export class Names {
  private readonly symbols: readonly ImageSymbol[];

  constructor(table: SymbolTable) {
    this.symbols = table.find([PREFIX, 'verifyCore', ...CHECK_FUNCTIONS]);
  }

  get hasBoundary(): boolean {
    return this.symbols.some(({ name }) => name.startsWith(PREFIX) && Object.hasOwn(ADDRESS_IN_CHECK, name));
  }

  get checkFunctions(): ImageSymbol[] {
    return this.symbols.filter(({ name }) => CHECK_FUNCTIONS.some((each) => name.startsWith(each)));
  }

  /** As C has them: with the Thumb bit. */
  addressesOf(wanted: keyof typeof ADDRESS_IN_CHECK): bigint[] {
    return this.symbols
      .filter(({ name }) => name === wanted)
      .map(({ address, thumb }) => (thumb ? address | 1n : address));
  }

  /** For names that fit none of `checks`, which must be all in the image. */
  disagreement({ cpu }: Image, checks: readonly Check[]): Finding[] {
    // Not every symbol table marks Thumb code.
    const exact = (address: bigint): bigint => (cpu === 'arm' ? address & ~1n : address);
    const pairs = Object.entries(ADDRESS_IN_CHECK).flatMap(([name, addressIn]) => {
      const loaded = checks.map(addressIn);
      return this.symbols
        .filter((symbol) => symbol.name === name && !loaded.map(exact).includes(exact(symbol.address)))
        .map(({ address }) => ({
          name,
          named: address,
          loaded: loaded.length === 1 ? loaded[0] : undefined,
        }));
    });
    return symbolsDisagree(pairs);
  }
}
