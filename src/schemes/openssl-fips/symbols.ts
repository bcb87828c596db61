import type { ImageSymbol, SymbolTable } from '../../image/image.js';
import { onlyOne } from './evidence.js';

const NAMES = {
  textStart: /^FIPS_text_start$/,
  textEnd: /^FIPS_text_end$/,
  textStartX: /^FIPS_text_startX$/,
  textEndX: /^FIPS_text_endX$/,
  rodataStart: /^FIPS_rodata_start$/,
  rodataEnd: /^FIPS_rodata_end$/,
  signature: /^FIPS_signature$/,
  fingerprint: /^FIPS_incore_fingerprint$/,
  key: /^FIPS_hmac_key$/,
  // Built as C++, these two are mangled: in Itanium's way or Microsoft's.
  premain: /^(_Z19|\?)?FINGERPRINT_premain(v|@@.*)?$/,
  asciiValue: /^(_?ZL?23|_ZL23|\?)?FINGERPRINT_ascii_value(@@.*)?$/,
} as const;

const FRAGMENTS = [
  'FIPS_text_',
  'FIPS_rodata_',
  'FIPS_signature',
  'FIPS_incore_fingerprint',
  'FIPS_hmac_key',
  'FINGERPRINT_',
];

/** Link-time optimisation adds these to the name of a static. */
const LTO_SUFFIX = /\.(lto_priv|llvm)\.\d+$/;

export type ModuleSymbols = { readonly [Name in keyof typeof NAMES]?: ImageSymbol | undefined };

/** A name that stands at two addresses belongs to two modules, and tells us nothing of either. */
export function findModuleSymbols(table: SymbolTable): ModuleSymbols {
  const found = table.find(FRAGMENTS);
  if (found.length === 0) return {};
  return Object.fromEntries(
    Object.entries(NAMES).map(([name, pattern]) => {
      const matching = found.filter((symbol) => pattern.test(symbol.name.replace(LTO_SUFFIX, '')));
      return [name, onlyOne([...new Map(matching.map((symbol) => [symbol.address, symbol])).values()])];
    }),
  );
}

/** Names that only the canister defines. Not `FIPS_mode`, and not the test programs' `FIPS_aes_test`. */
const CANISTER_FUNCTION =
  /^(FIPS_(selftest(_\w+)?|(check_)?incore_fingerprint|module_(mode|mode_set|version|version_text))|fips_(aes|aesni|bn|des|ec|gcm|post|sha\d+)_\w+)$/;

export const CANISTER_NAME_FRAGMENTS = ['FIPS_', 'fips_'];

export function isCanisterFunction(name: string): boolean {
  return CANISTER_FUNCTION.test(name) && !name.endsWith('_test');
}
