import type { AddressRange, Image, Relocation } from '../../image/image.js';
import { contains, sectionAt } from '../../image/memory.js';
import { KEY_SYMBOL, SLOT_SYMBOL } from './signs.js';

export const PARTS = ['text', 'rodata'] as const;
export type Part = (typeof PARTS)[number];

export interface Places {
  readonly ranges: Readonly<Record<Part, AddressRange>>;
  readonly key: bigint;
  readonly slot: bigint;
  /** The words that tell the check where a part's relocations are copied, and how many they are. */
  readonly descriptors: Readonly<Record<Part, bigint | undefined>>;
}

/**
 * The kernel relocates by a symbol's number and never reads the name of a defined one. So a name counts only
 * if the module's code uses its address, directly or through a pointer.
 */
function usedAddresses(image: Image, relocations: readonly Relocation[]): Set<bigint | undefined> {
  const code = image.segments.filter(({ executable }) => executable);
  const used = new Set(
    relocations
      .filter(({ address }) => code.some((segment) => contains(segment, address)))
      .map(({ refersTo }) => refersTo),
  );
  for (const { address, refersTo } of relocations) if (used.has(address)) used.add(refersTo);
  return used;
}

/** The places that the check uses, or what is wrong with their names. */
export function locate(image: Image, relocations: readonly Relocation[]): Places | string {
  const symbols = image.symbols.find(['fips140_']).filter(({ kind }) => kind !== 'function');
  const used = usedAddresses(image, relocations);
  const lookUp = (wanted: string): bigint | undefined => {
    const found = symbols.filter(({ name, address }) => name === wanted && used.has(address));
    return found.length === 1 ? found[0]?.address : undefined;
  };
  const lacking: string[] = [];
  const need = (name: string): bigint => {
    const address = lookUp(name);
    if (address === undefined) lacking.push(name);
    return address ?? 0n;
  };
  const rangeOf = (part: Part): AddressRange => ({
    start: need(`__fips140_${part}_start`),
    end: need(`__fips140_${part}_end`),
  });
  const places: Places = {
    ranges: { text: rangeOf('text'), rodata: rangeOf('rodata') },
    key: need(KEY_SYMBOL),
    slot: need(SLOT_SYMBOL),
    descriptors: { text: lookUp('fips140_rela_text'), rodata: lookUp('fips140_rela_rodata') },
  };
  if (lacking.length > 0) {
    return `no symbol that the code uses is called ${lacking.join(', ')}; use the module as it was linked`;
  }
  // The kernel lays sections out anew, so only a range within one is the same in the file and in memory.
  const astray = PARTS.find((part) => {
    const { start, end } = places.ranges[part];
    const section = sectionAt(image, start);
    return !section || end < start || end > section.end || section.executable !== (part === 'text');
  });
  if (!astray) return places;
  return `the ${astray} markers do not lie in one ${astray} section; link with the kernel's script for this module`;
}
