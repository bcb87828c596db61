import type { ImageSymbol, SymbolTable } from '../../image/image.js';

const NAMES = {
  textStart: /^FIPS_text_start$/,
  textEnd: /^FIPS_text_end$/,
  textStartX: /^FIPS_text_startX$/,
  textEndX: /^FIPS_text_endX$/,
  rodataStart: /^FIPS_rodata_start$/,
  rodataEnd: /^FIPS_rodata_end$/,
  signature: /^FIPS_signature$/,
  fingerprint: /^FIPS_incore_fingerprint$/,
  check: /^FIPS_check_incore_fingerprint$/,
  key: /^FIPS_hmac_key$/,
  // Built as C++, these two are mangled: in Itanium's way or Microsoft's.
  premain: /^(_Z19|\?)?FINGERPRINT_premain(v|@@.*)?$/,
  asciiValue: /^(_?ZL?23|_ZL23|\?)?FINGERPRINT_ascii_value(@@.*)?$/,
} as const;

const FRAGMENTS = [
  'FIPS_text_',
  'FIPS_rodata_',
  'FIPS_signature',
  '_incore_fingerprint',
  'FIPS_hmac_key',
  'FINGERPRINT_',
];

/** Link-time optimisation adds these to the name of a static. */
const LTO_SUFFIX = /\.(lto_priv|llvm)\.\d+$/;

export type Part = keyof typeof NAMES;

export type ModuleSymbols = { readonly [Name in Part]?: ImageSymbol | undefined };

export interface NamedPart {
  readonly part: Part;
  readonly symbol: ImageSymbol;
}

const tables = new WeakMap<SymbolTable, NamedPart[]>();

/** Every symbol that bears the name of a part of the module. */
export function namedParts(table: SymbolTable): readonly NamedPart[] {
  let parts = tables.get(table);
  if (!parts) {
    parts = table.find(FRAGMENTS).flatMap((symbol) => {
      const name = symbol.name.replace(LTO_SUFFIX, '');
      const part = (Object.keys(NAMES) as Part[]).find((each) => NAMES[each].test(name));
      return part ? { part, symbol } : [];
    });
    tables.set(table, parts);
  }
  return parts;
}

function soleSymbols(table: SymbolTable): { [Name in Part]?: ImageSymbol | undefined } {
  const symbols: ReturnType<typeof soleSymbols> = {};
  for (const { part, symbol } of namedParts(table)) {
    const isSole = !(part in symbols) || symbols[part]?.address === symbol.address;
    symbols[part] = isSole ? symbol : undefined;
  }
  return symbols;
}

/** A name that stands at two addresses belongs to two modules or is wrong, so only the exported one counts. */
export function findModuleSymbols(table: SymbolTable, exports: SymbolTable): ModuleSymbols {
  const symbols = soleSymbols(table);
  return Object.values<ImageSymbol | undefined>(symbols).includes(undefined)
    ? { ...symbols, ...soleSymbols(exports) }
    : symbols;
}

export function isExported(exports: SymbolTable, part: Part, symbol: ImageSymbol | undefined): boolean {
  return namedParts(exports).some((each) => each.part === part && each.symbol.address === symbol?.address);
}

/** Names that only the canister defines. Not `FIPS_mode`, and not the test programs' `FIPS_aes_test`. */
const CANISTER_FUNCTION =
  /^(FIPS_(selftest(_\w+)?|(check_)?incore_fingerprint|module_(mode|mode_set|version|version_text))|fips_(aes|aesni|bn|des|ec|gcm|post|sha\d+)_\w+)$/;

export const CANISTER_NAME_FRAGMENTS = ['FIPS_', 'fips_'];

export function isCanisterFunction(name: string): boolean {
  return CANISTER_FUNCTION.test(name) && !name.endsWith('_test');
}
