import { sitesReferring } from '../../arch/sites/index.js';
import { functionsReferring, surveyCode } from '../../arch/survey.js';
import type { Image, SymbolTable } from '../../image/image.js';
import { fileOffsetOf, readMemory, searchMemory, sectionAt, segmentAt, take } from '../../image/memory.js';
import { symbolsDisagree } from '../findings.js';
import type { Finding, FoundBy, Slot } from '../module.js';
import { SLOT_SECTION, SLOT_SYMBOL } from './signs.js';

export const DIGEST_LENGTH = 32;
const CHECK_NAME = 'fipspost_post_integrity';
/** How far from a use of that name the comparison may lie, in bytes of code. */
const CHECK_REACH = 0x100n;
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

function mayBeSlot(image: Image, address: bigint): boolean {
  const segment = segmentAt(image, address);
  const isCode = sectionAt(image, address)?.name.endsWith(',__text');
  return segment?.writable === false && !isCode && fileOffsetOf(image, address, DIGEST_LENGTH) !== undefined;
}

function isMessage(image: Image, address: bigint): boolean {
  const text = readMemory(image, address, DIGEST_LENGTH)?.toString('latin1') ?? '';
  return /^(?:[ -~\n]{8,}\0|[ -~\n][ -~\n\0]{31})/.test(text);
}

/**
 * The constants of the code that compares the digests, which we know by its name in its messages. Apple's
 * functions follow one another with no padding, so its extent is taken from where it uses that name.
 */
function constantsOfCheck(image: Image): bigint[] {
  const names = take(searchMemory(image, Buffer.from(`${CHECK_NAME}\0`)), MAX_COPIES);
  const sites = names.length > 0 ? (sitesReferring(image, names)?.exact ?? []) : [];
  const firsts = sites.filter((site, index) => site - (sites[index - 1] ?? -CHECK_REACH) >= CHECK_REACH);
  const used = firsts.slice(0, MAX_COPIES).flatMap((site) => {
    const functions = [...surveyCode(image, { start: site - CHECK_REACH, end: site + CHECK_REACH })];
    const references = functions.flatMap((facts) => facts.references);
    return references.some(({ address }) => names.includes(address)) ? references : [];
  });
  const addresses = [...new Set(used.map(({ address }) => address))];
  return addresses.filter((address) => mayBeSlot(image, address) && !isMessage(image, address));
}

/** The check reaches its slot by address, so a name or a copy of the digest counts only if that code uses it. */
function provenSlot(image: Image, leads: readonly Lead[], digest: Buffer): Lead | undefined {
  const constants = constantsOfCheck(image);
  const isUsed = (address: bigint): boolean =>
    constants.length > 0
      ? constants.includes(address)
      : mayBeSlot(image, address) && !functionsReferring(image, [address]).next().done;
  const named = leads.filter(
    ({ address, foundBy }) => (foundBy === 'section' || constants.length > 0) && isUsed(address),
  );
  const holder = named.find(({ address }) => readMemory(image, address, DIGEST_LENGTH)?.equals(digest));
  if (holder) return holder;
  const copy = take(searchMemory(image, digest), MAX_COPIES).find(isUsed);
  if (copy !== undefined) return { address: copy, foundBy: 'digest-match' };
  return named.every(({ address }) => address === named[0]?.address) ? named[0] : undefined;
}

export function findSlot(
  image: Image,
  symbols: SymbolTable,
  digest: Buffer,
): { slot: Slot | undefined; findings: Finding[] } {
  const leads = namedLeads(image, symbols);
  const only = provenSlot(image, leads, digest);
  if (!only) return { slot: undefined, findings: [] };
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
