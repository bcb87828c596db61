import { bits } from '../../arch/values.js';
import type { Hint, InputSection } from '../../image/relocatable.js';
import { groupBy } from '../lists.js';
import type { Site } from '../site.js';
import { accessScale, ADRP, adrOffset, IMM19, isAccess, isAdd, isAdr, isAdrp, NOP } from './aarch64.js';

/**
 * A linker optimization hint names two or three arm64 instructions that lead to one address, and lets the
 * linker shorten them. Linkers differ in how, so the instructions that are there are carried out.
 */

/** An address, or with `isLoaded` the pointer that is stored there, plus `offset`. */
interface Value {
  readonly address: bigint;
  readonly isLoaded: boolean;
  readonly offset: number;
}

/** Its second `adrp` may go if the first gives the same page. */
const LOH_ARM64_ADRP_ADRP = 1;
const MAX_INHERITANCE = 64;
const OPERATION_MASK = 0xffc00000;
const LDR_X = 0xf9400000;
const LDR_X_LITERAL = 0x58;
/** The top byte of the literal form of `ldr` for w, x, s, d and q, and of `ldrsw`. */
const LITERAL_FORMS: Readonly<Record<number, number>> = {
  0xb9400000: 0x18,
  [LDR_X]: LDR_X_LITERAL,
  0xbd400000: 0x1c,
  0xfd400000: 0x5c,
  0x3dc00000: 0x9c,
  0xb9800000: 0x98,
};

const indexes = new WeakMap<InputSection, Map<number, { hint: Hint }[]>>();

function hintsAt({ overlay: { part } }: Site, offset: number): Hint[] {
  let index = indexes.get(part.section);
  if (!index) {
    const uses = (part.section.hints ?? []).flatMap((hint) =>
      hint.offsets.slice(0, 2).map((at) => ({ at, hint })),
    );
    indexes.set(part.section, (index = groupBy(uses, ({ at }) => at)));
  }
  return (index.get(offset) ?? []).map(({ hint }) => hint);
}

const operationOf = (word: number): number => (word & OPERATION_MASK) >>> 0;
const destination = (word: number): number => word & 31;
const offsetIn = (word: number): number => bits(word, 21, 10) << accessScale(word);
const isLiteralLoad = (word: number): boolean => (word & 0x3b000000) === 0x18000000;
const codeAt = (site: Site, offset: number): number => site.after(offset - site.fixup.offset);
const originalAt = (site: Site, offset: number): number => site.before(offset - site.fixup.offset);
const addressAt = (site: Site, offset: number): bigint => site.address + BigInt(offset - site.fixup.offset);
const pageOf = (word: number, at: bigint): bigint => (at & ~0xfffn) + BigInt(ADRP.value(word));

/** The page that an earlier `adrp` has left in the register of the one at `offset`, which is now a `nop`. */
export function inheritedPage(site: Site, offset = site.fixup.offset): bigint | undefined {
  const register = destination(originalAt(site, offset));
  for (let at = offset, step = 0; step < MAX_INHERITANCE && codeAt(site, at) === NOP; step++) {
    const hint = hintsAt(site, at).find(
      ({ kind, offsets }) => kind === LOH_ARM64_ADRP_ADRP && offsets[1] === at,
    );
    if (!hint) break;
    at = hint.offsets[0] ?? at;
    const word = codeAt(site, at);
    if (isAdrp(word) && destination(word) === register) return pageOf(word, addressAt(site, at));
  }
  return undefined;
}

/** The offsets of the hinted instructions that a site is among, if the linker has shortened them. */
export function chainAt(site: Site): readonly number[] | undefined {
  const [hint] = hintsAt(site, site.fixup.offset)
    .filter(({ kind }) => kind !== LOH_ARM64_ADRP_ADRP)
    .sort((a, b) => b.offsets.length - a.offsets.length);
  const [first = 0, second = 0] = hint?.offsets.map((offset) => codeAt(site, offset)) ?? [];
  return isAdr(first) || second === NOP || isAdr(second) || isLiteralLoad(second) ? hint?.offsets : undefined;
}

const direct = (address: bigint): Value => ({ address, isLoaded: false, offset: 0 });

function plus(value: Value | undefined, offset: number): Value | undefined {
  if (!value) return undefined;
  return value.isLoaded
    ? { ...value, offset: value.offset + offset }
    : direct(value.address + BigInt(offset));
}

/** What an instruction that forms an address leaves in its destination. */
function resultOf(
  word: number,
  at: bigint,
  registers: ReadonlyMap<number, Value | undefined>,
): Value | undefined {
  if (isAdr(word)) return direct(at + BigInt(adrOffset(word)));
  if (isAdrp(word)) return direct(pageOf(word, at));
  if (word >>> 24 === LDR_X_LITERAL) return { ...direct(at + BigInt(IMM19.value(word))), isLoaded: true };
  const sum = plus(registers.get(bits(word, 9, 5)), offsetIn(word));
  if (isAdd(word)) return sum;
  return operationOf(word) === LDR_X && sum && !sum.isLoaded ? { ...sum, isLoaded: true } : undefined;
}

/** The address at which the load or store that ends a chain works, if it is still the same operation. */
function accessedBy(
  site: Site,
  offset: number,
  registers: ReadonlyMap<number, Value | undefined>,
): Value | undefined {
  const [before, after] = [originalAt(site, offset), codeAt(site, offset)];
  if (!isAccess(before) || destination(before) !== destination(after)) return undefined;
  if (operationOf(after) === operationOf(before))
    return plus(registers.get(bits(after, 9, 5)), offsetIn(after));
  const isLiteral = after >>> 24 === LITERAL_FORMS[operationOf(before)];
  return isLiteral ? direct(addressAt(site, offset) + BigInt(IMM19.value(after))) : undefined;
}

/** Where a shortened chain takes the symbol to be. If it leads anywhere, its instructions are accepted. */
export function followChain(site: Site, chain: readonly number[], isGotLoad: boolean): Value | undefined {
  const [first = 0, second = 0, third] = chain;
  const formsAddress = isGotLoad || isAdd(originalAt(site, second));
  const steps = formsAddress ? [first, second] : [first];
  const access = formsAddress ? third : second;
  const free = steps.map((offset) => destination(originalAt(site, offset)));
  const registers = new Map<number, Value | undefined>();
  const page = inheritedPage(site, first);
  if (page !== undefined) registers.set(destination(originalAt(site, first)), direct(page));
  for (const offset of steps) {
    const word = codeAt(site, offset);
    if (word === NOP) continue;
    const result = resultOf(word, addressAt(site, offset), registers);
    if (!result || !free.includes(destination(word))) return undefined;
    registers.set(destination(word), result);
  }
  const formed = registers.get(destination(originalAt(site, second)));
  // A third instruction may be one that no linker rewrites, such as an unscaled load.
  const isKept =
    access === undefined || (access === third && codeAt(site, access) === originalAt(site, access));
  const ownOffset = access === third && access !== undefined ? offsetIn(originalAt(site, access)) : 0;
  const end = isKept ? formed : plus(accessedBy(site, access, registers), -ownOffset);
  if (!end || end.offset !== 0 || (end.isLoaded && !isGotLoad)) return undefined;
  for (const offset of isKept ? steps : [...steps, access]) site.accept(offset - site.fixup.offset, 4);
  return end;
}
