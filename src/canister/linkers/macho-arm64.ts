import { bits } from '../../arch/values.js';
import { exactly } from '../known.js';
import type { Site } from '../site.js';
import { AARCH64_PADDING, accessScale, ADRP, IMM26, isAdd, low12, NOP } from './aarch64.js';
import { chainAt, followChain, inheritedPage } from './macho-hints.js';
import { plain } from './macho.js';
import { branch, read, type Linker, type Outcome, type Reading } from './rules.js';

/** The relocations of <mach-o/arm64/reloc.h>. */

const ARM64_RELOC_GOT_LOAD_PAGE21 = 5;
const ARM64_RELOC_GOT_LOAD_PAGEOFF12 = 6;
const PAGE = 0x1000n;
/** The destination and the base. */
const REGISTERS_MASK = 0x3ff;

const code = (site: Site): number => site.after(0, 4, 'little');

/** A load from the GOT that now forms the address itself. */
function isRelaxed(site: Site): boolean {
  return (
    site.fixup.type === ARM64_RELOC_GOT_LOAD_PAGEOFF12 && isAdd(code(site)) && bits(site.before(0), 22) === 1
  );
}

function page(site: Site): Outcome {
  const isGotLoad = site.fixup.type === ARM64_RELOC_GOT_LOAD_PAGE21;
  const addend = site.fixup.addend ?? 0n;
  const chain = chainAt(site);
  if (chain) {
    const end = followChain(site, chain, isGotLoad);
    return end ? { use: end.isLoaded ? 'slot' : 'address', known: exactly(end.address), addend } : 'foreign';
  }
  const use = isGotLoad && !site.anyAlike(isRelaxed) ? 'slot' : 'address';
  const from = code(site) === NOP ? inheritedPage(site) : undefined;
  if (from === undefined) return { ...read(site, ADRP, 'page'), use };
  site.accept(0, 4);
  return { use, known: { from, span: PAGE }, addend };
}

const offsetInPage = (site: Site): Reading => read(site, low12(accessScale(site.before(0))), 'zero');

function gotOffset(site: Site): Outcome {
  if (!isRelaxed(site)) return site.anyAlike(isRelaxed) ? 'foreign' : { ...offsetInPage(site), use: 'slot' };
  site.acceptBits(0, 4, 'little', ~REGISTERS_MASK);
  return read(site, low12(0), 'zero');
}

export const MACHO_ARM64: Linker = {
  padding: AARCH64_PADDING,
  rules: {
    0: plain, // ARM64_RELOC_UNSIGNED
    2: branch(IMM26), // ARM64_RELOC_BRANCH26
    3: page, // ARM64_RELOC_PAGE21
    4: (site) => (chainAt(site) ? 'nothing' : offsetInPage(site)), // ARM64_RELOC_PAGEOFF12
    [ARM64_RELOC_GOT_LOAD_PAGE21]: page,
    [ARM64_RELOC_GOT_LOAD_PAGEOFF12]: (site) => (chainAt(site) ? 'nothing' : gotOffset(site)),
  },
};
