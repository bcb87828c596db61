import type { Relocation, SymbolTable } from '../image/image.js';
import { lazy } from '../image/lazy.js';
import { LIMITS } from '../image/limits.js';
import type { Sieve } from '../image/sieve.js';
import { withoutUnderscore } from '../image/symbols.js';
import { checkLimit } from '../io/errors.js';
import type { Slice } from './layout.js';
import { pointerTo, type Binding } from './symbols.js';

/** What the three generations of fixups have in common. */

export const BIND_SPECIAL_DYLIB_SELF = 0;
const BIND_SPECIAL_DYLIB_FLAT_LOOKUP = -2;
export const BIND_SPECIAL_DYLIB_WEAK_LOOKUP = -3;
/** The libraries in which a look-up may find the image's own definition. */
const OWN_LIBRARIES = [
  BIND_SPECIAL_DYLIB_SELF,
  BIND_SPECIAL_DYLIB_FLAT_LOOKUP,
  BIND_SPECIAL_DYLIB_WEAK_LOOKUP,
];

export interface Import {
  readonly library: number;
  readonly name: string;
  readonly addend: bigint;
}

export interface FixupContext {
  readonly slice: Slice;
  readonly sieve: Sieve;
  /** Accounts for entries that a table claims, before they are decoded. */
  spend(count: number): void;
  lookUp(wanted: Import): Binding;
}

export type Place = Pick<Relocation, 'address' | 'size' | 'type'>;

export function bound(place: Place, { name: symbol, address }: Binding, addend = 0n): Relocation {
  if (address === undefined) return { ...place, kind: 'import', symbol };
  return { ...place, kind: 'internal', symbol, target: BigInt.asUintN(8 * place.size, address + addend) };
}

export function importLookUp(symbols: () => SymbolTable): FixupContext['lookUp'] {
  const exported = lazy(() => {
    const addresses = new Map<string, bigint>();
    let nameBytes = 0;
    for (const symbol of symbols().all()) {
      if (symbol.local) continue;
      checkLimit('bytes of exported names', (nameBytes += symbol.name.length), 4 * LIMITS.matchingNameBytes);
      addresses.set(symbol.name, pointerTo(symbol));
    }
    return addresses;
  });
  return ({ library, name: decorated }) => {
    const name = withoutUnderscore(decorated);
    return { name, address: OWN_LIBRARIES.includes(library) ? exported().get(name) : undefined };
  };
}
