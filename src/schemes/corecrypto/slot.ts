import { functionsReferring } from '../../arch/survey.js';
import type { Image, SymbolTable } from '../../image/image.js';
import { fileOffsetOf, searchMemory, take } from '../../image/memory.js';
import { symbolsDisagree } from '../findings.js';
import type { Finding, FoundBy, Slot } from '../module.js';
import { SLOT_SECTION, SLOT_SYMBOL } from './signs.js';

export const DIGEST_LENGTH = 32;
const MAX_COPIES = 8;

interface Lead {
  readonly address: bigint;
  readonly foundBy: FoundBy;
}

function namedLeads(image: Image, symbols: SymbolTable): Lead[] {
  const sections = image.sections.filter(({ name }) => name === SLOT_SECTION);
  const named = symbols.find([SLOT_SYMBOL]).filter(({ name }) => name === SLOT_SYMBOL);
  return [
    ...sections.map(({ start }): Lead => ({ address: start, foundBy: 'section' })),
    ...named.map(({ address }): Lead => ({ address, foundBy: 'symbol' })),
  ].slice(0, MAX_COPIES);
}

/** The check reaches its slot by address, so a name counts only if code uses what it names. */
function usedByCode(image: Image, leads: readonly Lead[]): Lead[] {
  const stored = leads.filter(({ address }) => fileOffsetOf(image, address, DIGEST_LENGTH) !== undefined);
  const addresses = [...new Set(stored.map(({ address }) => address))];
  const used = addresses.filter((address) => !functionsReferring(image, [address]).next().done);
  return used.flatMap((address) => stored.find((lead) => lead.address === address) ?? []);
}

export function findSlot(
  image: Image,
  symbols: SymbolTable,
  digest: Buffer,
): { slot: Slot | undefined; findings: Finding[] } {
  const leads = namedLeads(image, symbols);
  let used = usedByCode(image, leads);
  if (used.length === 0) {
    const copies = take(searchMemory(image, digest), MAX_COPIES);
    used = usedByCode(
      image,
      copies.map((address) => ({ address, foundBy: 'digest-match' })),
    );
  }
  const [only] = used;
  if (!only || used.length > 1) return { slot: undefined, findings: [] };
  const pairs = leads.map(({ address, foundBy }) => ({
    name: foundBy === 'section' ? SLOT_SECTION : SLOT_SYMBOL,
    named: address,
    loaded: only.address,
  }));
  return {
    slot: { ...only, length: DIGEST_LENGTH, encoding: 'raw' },
    findings: symbolsDisagree(pairs, 'the table of sections or symbols'),
  };
}
