import type { Relocation } from '../image/image.js';
import { lazy } from '../image/lazy.js';
import { relocationBudget } from '../image/relocations.js';
import { checkCoverage, type AddressSpace } from '../image/segments.js';
import type { Sieve } from '../image/sieve.js';
import { malformed } from '../io/errors.js';
import type { Reader } from '../io/reader.js';
import { DT, type Dynamic } from './dynamic.js';
import {
  checkEntrySize,
  ET_REL,
  linkedSection,
  SHF_ALLOC,
  SHT_DYNSYM,
  SHT_SYMTAB,
  type Headers,
} from './headers.js';
import { EM_MIPS } from './machines.js';
import {
  androidEntries,
  compactEntries,
  entrySizeOf,
  isRelocationSection,
  plainEntries,
  relrAddresses,
  sectionEntries,
  type RelocationEntry,
} from './relocation-tables.js';
import { relocationTypes, type RelocationType } from './relocation-types.js';
import { dynamicSymbols, sectionSymbols, type ElfSymbols, type Referent } from './symbols.js';

/** Works out what one relocation stores, as a loader that binds the image's own symbols to it would. */
function resolve(
  space: AddressSpace,
  address: bigint,
  { name: type, effect, size }: RelocationType,
  referent?: Referent,
  addend?: bigint,
): Relocation {
  const place = {
    address,
    size,
    type,
    ...(referent?.name && { symbol: referent.name }),
    ...(referent?.address !== undefined && addend !== undefined && { refersTo: referent.address + addend }),
  };
  if (/IREL(ATIVE)?$/.test(type)) {
    return { ...place, kind: 'other', resolver: addend ?? space.stored(address, size) };
  }
  if (effect === 'other' || referent?.indirect) return { ...place, kind: 'other' };
  const origin = referent && effect !== 'relative' ? referent.address : 0n;
  if (origin === undefined) return { ...place, kind: 'import' };
  const value = origin + (addend ?? (effect === 'slot' ? 0n : space.stored(address, size)));
  return { ...place, kind: 'internal', target: BigInt.asUintN(8 * space.reader.layout.wordSize, value) };
}

type Resolver = (
  entries: Iterable<RelocationEntry>,
  symbols: () => ElfSymbols,
  origin?: bigint,
) => Iterable<Relocation>;

function resolver({ machine, reader }: Headers, space: AddressSpace): Resolver {
  const types = relocationTypes(machine, reader.layout);
  return function* (entries, symbols, origin = 0n) {
    for (const { offset, type: number, symbol, addend } of entries) {
      const type = types.of(number);
      if (type.effect === 'hint') continue;
      yield resolve(
        space,
        origin + offset,
        type,
        symbol === 0 ? undefined : symbols().referent(symbol),
        addend,
      );
    }
  };
}

/** MIPS lists no relocations for its GOT: the loader moves the local entries and binds the rest. */
function* mipsGot(dynamic: Dynamic, symbols: () => ElfSymbols, sieve: Sieve): Generator<Relocation> {
  const start = dynamic.get('PLTGOT');
  const localCount = Number(dynamic.get('MIPS_LOCAL_GOTNO') ?? 0);
  if (start === undefined || localCount === 0) return;
  const { space } = dynamic;
  const size = space.reader.layout.wordSize;
  const firstSymbol = Number(dynamic.require('MIPS_GOTSYM'));
  const count = localCount + Math.max(0, Number(dynamic.require('MIPS_SYMTABNO')) - firstSymbol);
  space.table(start, count * size, 'the MIPS GOT');
  // The first entry is the loader's, and so is the second if its top bit is set.
  const reserved = count > 1 && space.stored(start + BigInt(size), size) >> BigInt(8 * size - 1) ? 2 : 1;
  for (let index = reserved; index < count; index++) {
    const address = start + BigInt(index * size);
    if (!sieve(Number(address))) continue;
    if (index < localCount) {
      yield resolve(space, address, { name: 'MIPS local GOT entry', effect: 'relative', size });
    } else {
      const referent = symbols().referent(firstSymbol + index - localCount);
      yield resolve(space, address, { name: 'MIPS global GOT entry', effect: 'slot', size }, referent);
    }
  }
}

function isInside(inner: Reader, outer: Reader | undefined): boolean {
  return outer?.contains(inner.base - outer.base, inner.size) ?? false;
}

/** What the loader applies. */
export function* dynamicRelocations(headers: Headers, dynamic: Dynamic, sieve: Sieve): Generator<Relocation> {
  const { machine, reader } = headers;
  const { space } = dynamic;
  const resolveAll = resolver(headers, space);
  const symbols = lazy(() => dynamicSymbols(headers, dynamic));
  const spend = relocationBudget(reader);

  const relr = dynamic.table('RELR', 'RELRSZ') ?? dynamic.table('ANDROID_RELR', 'ANDROID_RELRSZ');
  if (relr && !sieve.symbolicOnly) {
    const { relative } = relocationTypes(machine, reader.layout);
    for (const address of relrAddresses(relr, sieve)) {
      spend(1);
      yield resolve(space, address, relative);
    }
  }
  const plt = dynamic.table('JMPREL', 'PLTRELSZ');
  const pltForm = plt?.size ? Number(dynamic.require('PLTREL')) : undefined;
  const compact = dynamic.get('CREL');
  if (compact !== undefined) {
    yield* resolveAll(compactEntries(space.from(compact, 'the DT_CREL table'), sieve), symbols);
  }
  if (plt && pltForm === DT.CREL) yield* resolveAll(compactEntries(plt, sieve), symbols);
  else if (pltForm !== undefined && pltForm !== DT.REL && pltForm !== DT.RELA) {
    throw malformed(`DT_PLTREL is ${pltForm}, neither DT_REL nor DT_RELA`);
  }
  for (const tag of ['REL', 'RELA'] as const) {
    const form = { machine, hasAddends: tag === 'RELA' };
    const packed = dynamic.table(`ANDROID_${tag}`, `ANDROID_${tag}SZ`);
    if (packed?.size) yield* resolveAll(androidEntries(packed, form, sieve, spend), symbols);
    const table = dynamic.table(tag, `${tag}SZ`);
    if (table?.size) {
      const entrySize = entrySizeOf(reader, form.hasAddends);
      checkEntrySize(`the DT_${tag} table`, Number(dynamic.get(`${tag}ENT`) ?? entrySize), entrySize);
      yield* resolveAll(plainEntries(table, form, sieve), symbols);
    }
    // Some linkers count the PLT's relocations in the main table too.
    if (plt && pltForm === DT[tag] && !isInside(plt, table)) {
      yield* resolveAll(plainEntries(plt, form, sieve), symbols);
    }
  }
  if (machine === EM_MIPS) yield* mipsGot(dynamic, symbols, sieve);
}

/** What the linker applies to an object, or a static program's start-up code to itself. */
export function* sectionRelocations(
  headers: Headers,
  space: AddressSpace,
  sieve: Sieve,
): Generator<Relocation> {
  const { reader, sections } = headers;
  const resolveAll = resolver(headers, space);
  let symbols: { link: number; table: () => ElfSymbols } | undefined;
  let total = 0;
  for (const section of sections) {
    if (!isRelocationSection(section)) continue;
    const what = `relocation section ${section.index}`;
    const subject = headers.type === ET_REL ? sections[section.info] : section;
    if (!subject) throw malformed(`${what} is for section ${section.info}, which does not exist`);
    if (!(subject.flags & SHF_ALLOC) || section.size === 0) continue;
    checkCoverage('relocation sections', (total += section.size), reader);
    const { link } = section;
    if (symbols?.link !== link) {
      const locate = (): ElfSymbols =>
        sectionSymbols(
          headers,
          linkedSection(headers, link, [SHT_SYMTAB, SHT_DYNSYM], `the symbol table of ${what}`),
        );
      symbols = { link, table: lazy(locate) };
    }
    const origin = headers.type === ET_REL ? subject.address : 0n;
    const shift = Number(origin);
    yield* resolveAll(
      sectionEntries(headers, section, what, (offset) => sieve(shift + offset)),
      symbols.table,
      origin,
    );
  }
}
