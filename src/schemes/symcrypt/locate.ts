import type { Image, ImageSymbol, SymbolTable } from '../../image/image.js';
import { lazy } from '../../image/lazy.js';
import { symbolsDisagree } from '../findings.js';
import type { Finding } from '../module.js';
import { readCheck } from './check.js';
import { boundaryWords, keyAddressWords, looksLikeKey, placeholderWords, sealedConstants } from './leads.js';
import type { Tables } from './tables.js';
import { SYMBOLS, type Constants } from './values.js';

const NAME_PREFIX = 'SymCryptVolatileFips';
const MAX_NAMED = 8;

export interface Located extends Constants {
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
  const words = keyAddressWords(image);
  const sealed = sealedConstants(image, tables, words);
  const unsealed = lazy(() => placeholderWords(image));
  const leads = [
    () => sealed.flatMap(({ key, keyAddress }) => [key, keyAddress]),
    unsealed,
    () => [...words, ...boundaryWords(image, tables)],
    () => named.flatMap(({ name, address }) => (name === SYMBOLS.slot ? [] : address)).slice(0, MAX_NAMED),
  ];
  for (const find of leads) {
    const check = readCheck(image, tables, find());
    if (check) return check;
  }
  const records = sealed.filter(({ key }) => looksLikeKey(image, key));
  const [only, ...others] = unsealed().length > 0 ? [] : records;
  if (only && others.length === 0) return { ...only, variables: undefined };
  return records.length + unsealed().length + named.length > 0 ? 'unread' : 'none';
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
