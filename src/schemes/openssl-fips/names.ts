import { entryOf } from '../../arch/cpus.js';
import { entryPath, returnValueOf } from '../../arch/evaluate.js';
import type { Image, ImageSymbol } from '../../image/image.js';
import { symbolsDisagree } from '../findings.js';
import type { Finding, Slot } from '../module.js';
import type { Layout } from './layout.js';
import type { NamedPart, Part } from './symbols.js';

/** Sets the symbols against what the loaded bytes showed. */

export interface Proven extends Layout {
  readonly slot: Slot | undefined;
}

const NAMES = {
  rodataStart: 'FIPS_rodata_start',
  rodataEnd: 'FIPS_rodata_end',
  textStart: 'FIPS_text_start',
  textEnd: 'FIPS_text_end',
  textStartX: 'FIPS_text_startX',
  textEndX: 'FIPS_text_endX',
  signature: 'FIPS_signature',
  asciiValue: 'FINGERPRINT_ascii_value',
} as const;

type Compared = keyof typeof NAMES;

const isCompared = (part: Part): part is Compared => part in NAMES;

/** Where the loaded bytes put a part, if they show it. */
function loadedAddress(
  { rodata, text, textProof, signature, slot }: Proven,
  part: Compared,
): bigint | undefined {
  if (part === 'rodataStart' || part === 'rodataEnd')
    return rodata[part === 'rodataStart' ? 'start' : 'end'].address;
  if (part === 'signature') return signature?.address;
  if (part === 'asciiValue') return slot?.encoding === 'hex' ? slot.address : undefined;
  const edge = part.startsWith('textStart') ? text?.start : text?.end;
  if (!edge || edge.fault || textProof === 'assumed') return undefined;
  return part.endsWith('X') ? edge.address : textProof === 'code' ? edge.functionAddress : undefined;
}

function agrees(image: Image, module: Proven, part: Compared, symbol: ImageSymbol): boolean {
  const loaded = loadedAddress(module, part);
  if (loaded === undefined || loaded === symbol.address) return true;
  if (!part.startsWith('text')) return false;
  // The code may reach a function through a stub, or by its second entry point.
  const entry = entryOf(image, symbol);
  if (part.endsWith('X'))
    return (
      (loaded | 1n) === (symbol.address | 1n) || entryPath(image, { address: loaded }).includes(entry.address)
    );
  const returned = returnValueOf(image, entry);
  const edge = part === 'textStart' ? module.text?.start : module.text?.end;
  return returned.kind === 'address' && returned.address === edge?.address;
}

/** The finding for names that fit none of an image's modules. It gives the addresses of the first. */
export function disagreeingNames(
  image: Image,
  names: readonly NamedPart[],
  modules: readonly Proven[],
): Finding[] {
  const [first] = modules;
  return symbolsDisagree(
    names.flatMap(({ part, symbol }) => {
      if (!first || !isCompared(part) || modules.some((module) => agrees(image, module, part, symbol)))
        return [];
      return { name: NAMES[part], named: symbol.address, loaded: loadedAddress(first, part) };
    }),
  );
}
