import type { Image, Relocation } from '../image/image.js';
import { readMemory } from '../image/memory.js';
import { hex } from '../io/errors.js';
import { Fields } from '../io/reader.js';
import type { Finding } from '../schemes/module.js';
import { describeAddress, symbolsAt } from './locate.js';
import { hashedSpans, type Subject } from './rule.js';
import { count, listNames, MAX_LISTED } from './wording.js';

/** Whether the loader leaves the bytes as the file has them, as long as the image is not moved. */
function keepsBytesAtBase(image: Image, { kind, address, size, target }: Relocation): boolean {
  // A PE relocation only ever adds the distance moved.
  if (kind !== 'internal' || image.format === 'pe') return kind === 'internal';
  const bytes = size === image.layout.wordSize ? readMemory(image, address, size) : undefined;
  return bytes !== undefined && new Fields(bytes, image.layout, 'a pointer').word(0) === target;
}

function describeSites({ image, symbols }: Subject, first: readonly Relocation[], total: number): string {
  const addresses = first.map(({ address }) => address);
  const holders = symbolsAt(image, symbols, addresses);
  const describe = ({ address, type, symbol }: Relocation): string =>
    `${describeAddress(address, holders.get(address))} (${type}${symbol ? ` to ${symbol}` : ''})`;
  return listNames(first, describe, total);
}

function describeEffect({ format, placement }: Image, evenAtBase: boolean): string {
  const base = `its preferred base ${hex(placement.base)}`;
  if (format === 'pe' && !evenAtBase) {
    return placement.moves === 'always'
      ? `The image is marked for ASLR, so Windows moves it from ${base} and the self-test fails`
      : `The image is not marked for ASLR: it passes at ${base}, and fails whenever that is taken`;
  }
  if (evenAtBase) return 'The loader rewrites these bytes on every start, so the self-test fails';
  return placement.moves === 'always'
    ? 'The image is position-independent, so the loader rewrites these bytes and the self-test fails'
    : `The self-test fails whenever the image is not loaded at ${base}`;
}

function describeCure({ format, kind, cpu, placement }: Image): string {
  if (format === 'pe') {
    const flags = `/DYNAMICBASE:NO /FIXED${kind === 'library' ? ' and a /BASE that no other DLL uses' : ''}`;
    const other = cpu === 'x86' ? '' : ', or keep pointers out of the hashed constants';
    return `Link with ${flags} (MinGW: -Wl,--disable-dynamicbase,--disable-reloc-section)${other}`;
  }
  const pic = 'Compile the module with -fPIC, keep pointers out of its constants, and link with';
  if (format === 'macho') return `${pic} -Wl,-read_only_relocs,error`;
  const fixed = kind === 'executable' && placement.moves === 'always' ? '; or link with -no-pie' : '';
  return `${pic} -Wl,-z,text${fixed}`;
}

/** Bytes that the loader rewrites differ from the file's, so no embedded digest can match them. */
export function relocationInRange(subject: Subject): Finding[] {
  const { image, module } = subject;
  const spans = hashedSpans(module);
  // An object's relocations are the linker's, which resolves them for good.
  if (spans.length === 0 || image.kind === 'object') return [];
  const { moves } = image.placement;
  const first: Relocation[] = [];
  let total = 0;
  let evenAtBase = false;
  for (const relocation of image.relocations(spans)) {
    if (moves !== 'always' && !keepsBytesAtBase(image, relocation)) evenAtBase = true;
    else if (moves === 'never') continue;
    if (total++ < MAX_LISTED) first.push(relocation);
  }
  if (total === 0) return [];
  const message =
    `the hashed bytes hold ${count(total, 'relocation')}: ${describeSites(subject, first, total)}. ` +
    `${describeEffect(image, evenAtBase)}. ${describeCure(image)}`;
  return [
    {
      code: 'relocation-in-range',
      severity: moves === 'always' || evenAtBase ? 'error' : 'warning',
      message,
    },
  ];
}
