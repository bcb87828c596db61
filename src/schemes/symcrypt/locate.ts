import type { Image, ImageSymbol, SymbolTable } from '../../image/image.js';
import { symbolsDisagree } from '../findings.js';
import type { Finding, FoundBy } from '../module.js';
import { readCheck } from './check.js';
import { findLeads, loneBoundaries, selfReferringWords } from './leads.js';
import type { Tables } from './tables.js';
import { SYMBOLS, type Constants } from './values.js';

const NAME_PREFIX = 'SymCryptVolatileFips';
const MAX_NAMED = 8;

export interface Located extends Constants {
  readonly foundBy: FoundBy;
  /** Where the check's code shows that the slot may be. `undefined` if that code could not be read. */
  readonly variables: readonly bigint[] | undefined;
}

export function namedVariables(symbols: SymbolTable): ImageSymbol[] {
  const names: readonly string[] = Object.values(SYMBOLS);
  return symbols.find([NAME_PREFIX]).filter(({ name }) => names.includes(name));
}

/**
 * The check's constants. Their content and their names only lead to the code, which decides. `unread` if
 * there are signs of a check but it cannot be made out, and `none` for a build without one.
 */
export function locate(
  image: Image,
  tables: Tables,
  named: readonly ImageSymbol[],
): Located | 'unread' | 'none' {
  const words = selfReferringWords(image);
  const { sealed, unsealed } = findLeads(image, tables, words);
  const names = named.filter(({ name }) => name !== SYMBOLS.slot).slice(0, MAX_NAMED);
  const check =
    readCheck(image, tables, [...sealed.flatMap(({ key, keyAddress }) => [key, keyAddress]), ...unsealed]) ??
    readCheck(
      image,
      tables,
      sealed.length > 0 ? [] : [...words.slice(0, MAX_NAMED), ...loneBoundaries(image, tables)],
    ) ??
    readCheck(
      image,
      tables,
      names.map(({ address }) => address),
    );
  if (check) return { ...check, foundBy: 'self-test-code' };
  const [only, ...others] = sealed;
  if (only && others.length === 0) return { ...only, foundBy: 'record', variables: undefined };
  return sealed.length + unsealed.length + named.length > 0 ? 'unread' : 'none';
}

export function disagreement(
  named: readonly ImageSymbol[],
  located: Located,
  slot: bigint | undefined,
): Finding[] {
  const addresses = { ...located, slot };
  const pairs = (['key', 'keyAddress', 'boundary', 'slot'] as const).flatMap((variable) => {
    const [name, loaded] = [SYMBOLS[variable], addresses[variable]];
    const symbols = loaded === undefined ? [] : named.filter((symbol) => symbol.name === name);
    return symbols.map(({ address }) => ({ name, named: address, loaded }));
  });
  return symbolsDisagree(pairs);
}
