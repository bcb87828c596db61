import { atItsCode } from '../audit/locate.js';
import type { Image, ImageSymbol } from '../image/image.js';
import { lazy } from '../image/lazy.js';
import { segmentAt } from '../image/memory.js';
import { hex } from '../io/errors.js';
import { verbOf, type Destinations } from './destinations.js';
import { commonestFirst, isExact, shifted } from './known.js';
import { groupBy } from './lists.js';
import type { Placement } from './placement.js';
import type { Reference } from './references.js';
import { bindingAt, type Binding, type Route } from './stubs.js';

/** Judges the references to what the object leaves undefined: by name, or else by their agreeing. */

export interface Lead {
  readonly reference: Reference;
  readonly route: Route;
}

/** C libraries may give each of these sets one function. */
const ALIASES = [
  ['memcpy', 'memmove'],
  ['memcmp', 'bcmp'],
  ['strtoul', 'strtoull'],
  ['strtol', 'strtoll'],
  ['__aeabi_idiv', '__divsi3'],
  ['__aeabi_uidiv', '__udivsi3'],
];
/** On Windows, the name of a symbol's slot in the import address table. */
const IMPORT_SLOT = /^_?_imp_/;
/** A ppc64 ELFv2 function has a second entry this far in, for callers that share its TOC. */
const LOCAL_ENTRIES = [0n, 8n, 16n];

/** Import libraries add and drop underscores, and the size of the arguments. */
function plainName({ format }: Image, name: string): string {
  return format === 'pe' ? name.replace(IMPORT_SLOT, '').replace(/^[_@]+|@\d+$/g, '') : name;
}

function routeTo(placement: Placement, reference: Reference, address: bigint): Route {
  const { image } = placement.subject;
  const binding =
    image.format === 'pe' && IMPORT_SLOT.test(reference.symbol.name) && bindingAt(image, address);
  if (binding && binding.kind !== 'address')
    return { stops: [address], end: binding, isOpaque: false, spans: [] };
  return placement.route(reference, address);
}

/** The route of each reference. Those that hold parts of an address are first put together. */
export function followOutside(placement: Placement, references: readonly Reference[]): Lead[] {
  const { addresses, remarks } = placement;
  return [...groupBy(references, ({ symbol }) => symbol.name)].flatMap(([name, group]) => {
    const parts = group.flatMap(({ value, addend }) =>
      'kind' in value || isExact(value) ? [] : shifted(value, -addend),
    );
    const wholes = group.flatMap(({ value, addend, isBranch }) =>
      'kind' in value || isBranch || !isExact(value) ? [] : shifted(value, -addend),
    );
    const joined = addresses.candidates(parts, 1)[0] ?? addresses.candidates(wholes, 1)[0];
    return group.flatMap((reference) => {
      const { value, addend, place } = reference;
      if ('kind' in value) return { reference, route: { stops: [], end: value, isOpaque: false, spans: [] } };
      const address = isExact(value) ? addresses.wrap(value.from - addend) : joined;
      if (address === undefined) remarks.doubt(place, `holds only a part of the address of ${name}`);
      else if (!addresses.admits(value, address + addend)) {
        remarks.differ(place, `does not lead to ${name} at ${hex(address)}, as its other uses do`);
      } else return { reference, route: routeTo(placement, reference, address) };
      return [];
    });
  });
}

function identityOf(end: Binding): string {
  if (end.kind === 'import') return `import ${end.name}`;
  return end.kind === 'address' ? hex(end.address) : `indirect ${end.resolver ?? end.slot}`;
}

export class Outside {
  /** The symbols that the file has no name for, by where they lead. */
  private readonly unnamed = new Map<string, Lead[]>();
  private readonly image: Image;
  private readonly imports: () => Set<string>;

  constructor(
    private readonly placement: Placement,
    private readonly destinations: Destinations,
  ) {
    const { image } = placement.subject;
    this.image = image;
    this.imports = lazy(() => {
      // mold marks an import as an indirect function if its definition is one, and its relocation then shows no kind.
      const names = new Set(image.loader.imports().map(({ name }) => plainName(image, name)));
      for (const { kind, symbol } of image.relocations())
        if (kind === 'import' && symbol) names.add(plainName(image, symbol));
      return names;
    });
  }

  /** Returns the names of the symbols that could be judged only by their references agreeing. */
  judge(leads: readonly Lead[]): string[] {
    const groups = groupBy(leads, ({ reference }) => reference.symbol.name);
    const defined = groupBy(
      this.placement.symbols.find([...groups.keys()].filter(Boolean)),
      ({ name }) => name,
    );
    for (const [name, group] of groups) {
      const open = group.filter((lead) => !this.judgeByName(lead, defined.get(name) ?? []));
      if (open.length === group.length) this.judgeByAgreement(open);
      else for (const lead of open) this.complain(lead, `not to ${name}`);
    }
    for (const sharers of this.unnamed.values()) this.doubtSharers(sharers);
    return [...this.unnamed.values()]
      .flatMap((sharers) => sharers.map(({ reference }) => reference.symbol.name))
      .sort();
  }

  private isAt(symbol: ImageSymbol, { reference, route: { stops, end } }: Lead): boolean {
    const { image } = this;
    const entries = reference.isBranch && image.arch.startsWith('ppc64') && !image.usesFunctionDescriptors;
    const start = (reference.isBranch ? atItsCode(image, symbol) : symbol).address | (symbol.thumb ? 1n : 0n);
    if (end.kind === 'indirect' && end.resolver === (symbol.address | (symbol.thumb ? 1n : 0n))) return true;
    // Windows on ARM has only Thumb code, and its symbols need not say so.
    const isSame = (stop: bigint): boolean =>
      stop === start || (image.format !== 'elf' && image.cpu === 'arm' && stop === (start | 1n));
    return stops.some((stop) => (entries ? LOCAL_ENTRIES.includes(stop - start) : isSame(stop)));
  }

  private complain({ reference, route }: Lead, but: string): void {
    const { remarks } = this.placement;
    const { end, isUnclear } = this.destinations.trim(route);
    const found = `${verbOf(reference)} ${this.destinations.describe(end)}`;
    const isBlind = end.kind === 'indirect' && end.resolver === undefined;
    if (isUnclear || isBlind) {
      remarks.doubt(
        reference.place,
        `${found}, which may be a stub for ${reference.symbol.name} but cannot be followed`,
      );
    } else remarks.differ(reference.place, `${found}, ${but}`);
  }

  /** Returns whether the file's names settle it. */
  private judgeByName(lead: Lead, definitions: readonly ImageSymbol[]): boolean {
    const { name, binding } = lead.reference.symbol;
    const route = this.destinations.trim(lead.route);
    const { end } = route;
    const wanted = plainName(this.image, name);
    const importName =
      end.kind === 'import' && !end.name.startsWith('#') ? plainName(this.image, end.name) : undefined;
    const isAbsent = binding === 'weak' && end.kind === 'address' && end.address === 0n;
    // No loader reads the other names, so they cannot stand in for an import.
    const isNamed =
      !this.imports().has(wanted) && definitions.some((symbol) => this.isAt(symbol, { ...lead, route }));
    if (importName === wanted || isNamed) {
      this.destinations.accept(route);
    } else if (isAbsent && definitions.length === 0) {
      return true;
    } else if (importName !== undefined || definitions.length > 0 || this.imports().has(wanted)) {
      this.complain(lead, `not to ${name}`);
    } else return false;
    return true;
  }

  private judgeByAgreement(leads: readonly Lead[]): void {
    const { layout, remarks } = this.placement;
    const identities = leads.map(({ route }) => identityOf(this.destinations.trim(route).end));
    const [usual = ''] = commonestFirst(identities);
    const example = leads[identities.indexOf(usual)];
    if (!example) return;
    const usualEnd = this.destinations.trim(example.route).end;
    leads.forEach((lead, index) => {
      const { symbol, isBranch, place } = lead.reference;
      const route = this.destinations.trim(lead.route);
      const address = route.end.kind === 'address' ? route.end.address : undefined;
      const segment = address === undefined ? undefined : segmentAt(this.image, address);
      const isImpossible =
        address !== undefined && (layout.spotAt(address) || !segment || (isBranch && !segment.executable));
      const other = address === undefined ? undefined : this.destinations.symbolAt(address);
      if (isImpossible && symbol.binding !== 'weak') this.complain(lead, `which cannot be ${symbol.name}`);
      else if (identities[index] !== usual) {
        this.complain(
          lead,
          `but another use of ${symbol.name} leads to ${this.destinations.describe(usualEnd)}`,
        );
      } else if (other && (isBranch || other.size > 0)) {
        remarks.doubt(
          place,
          `${verbOf(lead.reference)} ${other.name}, which may be another name for ${symbol.name}`,
        );
      } else this.destinations.accept(route);
    });
    if (!this.unnamed.get(usual)?.push(example)) this.unnamed.set(usual, [example]);
  }

  /** Two symbols at one place may be two names for one thing, or one of them may have been led astray. */
  private doubtSharers(sharers: readonly Lead[]): void {
    const names = sharers.map(({ reference }) => reference.symbol.name);
    if (names.length === 1 || ALIASES.some((set) => names.every((name) => set.includes(name)))) return;
    for (const { reference } of sharers) {
      this.placement.remarks.doubt(
        reference.place,
        `${names.join(' and ')} lead to one place, which the file does not name`,
      );
    }
  }
}
