import type { AddressRange, Section } from '../image/image.js';
import { PF_W, PF_X, PT_LOAD, type Headers } from './headers.js';

const PT_PHDR = 6;
const PT_GNU_STACK = 0x6474e551;
const HUGE_PAGE_SIZE = 0x200000;
/** The prefix that BOLT gives to the sections that it replaces. */
const ORIGINAL = '.bolt.org.';

/**
 * Where BOLT put the code that it rewrote, if it has been at the file. It adds a segment of code above all
 * others, and to make room for its header either moves the program headers into it or gives up PT_GNU_STACK.
 */
export function codeFromBolt(
  { programs }: Headers,
  sections: readonly Section[],
): AddressRange[] | undefined {
  const loads = programs.filter(({ type }) => type === PT_LOAD);
  const code = loads.filter(({ flags }) => flags & PF_X);
  const added = code.at(-1);
  if (
    !added ||
    code.length < 2 ||
    !loads.some(({ flags, address }) => flags & PF_W && address < added.address)
  ) {
    return undefined;
  }
  const holdsHeaders = programs.some(({ type, address }) => type === PT_PHDR && address === added.address);
  const tookStackHeader =
    added.alignment === HUGE_PAGE_SIZE &&
    code[0]?.alignment !== HUGE_PAGE_SIZE &&
    !programs.some(({ type }) => type === PT_GNU_STACK);
  const isNamed = sections.some(({ name }) => name.startsWith(ORIGINAL));
  if (!holdsHeaders && !tookStackHeader && !isNamed) return undefined;
  // With --use-old-text, the new code is written over the old.
  const replacesText = sections.some(({ name }) => name === `${ORIGINAL}text`);
  const rewritten = replacesText ? sections.filter(({ name }) => /^\.text(\.|$)/.test(name)) : [];
  return [{ start: added.address, end: added.address + added.memorySize }, ...rewritten];
}
