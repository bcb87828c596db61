import { describeAddress, symbolsAt } from '../audit/locate.js';
import type { AddressRange, ImageSymbol } from '../image/image.js';
import { hex } from '../io/errors.js';
import type { Placement } from './placement.js';
import type { Reference } from './references.js';
import { STUB_NAME, type Binding, type Route } from './stubs.js';

/** Where references end up, and what the file calls those places. */

export class Destinations {
  /** The stubs that lie on a route which proved right. */
  readonly usedStubs = new Set<AddressRange>();
  private names = new Map<bigint, ImageSymbol>();

  constructor(private readonly placement: Placement) {}

  private withoutThumbBit(address: bigint): bigint {
    return this.placement.subject.image.cpu === 'arm' ? address & ~1n : address;
  }

  /** Looks up, in one pass, the file's names for all that these routes pass. */
  learnNames(routes: Iterable<Route>): void {
    const addresses = [...routes].flatMap(({ stops, end }) => [
      ...stops.map((stop) => this.withoutThumbBit(stop)),
      ...(end.kind === 'indirect' && end.resolver !== undefined ? [end.resolver] : []),
    ]);
    this.names = symbolsAt(this.placement.subject.image, this.placement.symbols, addresses);
  }

  /** The function or variable that an address lies in, where the file gives its extent. */
  symbolAt(address: bigint): ImageSymbol | undefined {
    const at = this.withoutThumbBit(address);
    const symbol = this.names.get(at);
    return symbol && (symbol.size > 0 || symbol.address === at) ? symbol : undefined;
  }

  /** A function that only jumps to another looks like a stub, but the object or the file's names tell it from one. */
  private isFunction(address: bigint): boolean {
    const symbol = this.symbolAt(address);
    const isNamed = symbol?.kind === 'function' && symbol.size > 0 && !STUB_NAME.test(symbol.name);
    return isNamed || this.placement.layout.spotAt(address) !== undefined;
  }

  /** The route as far as it goes through stubs, and whether it may go on through one that we cannot follow. */
  trim(route: Route): Route & { readonly isUnclear: boolean } {
    const index = route.stops.findIndex((stop) => this.isFunction(stop));
    const address = route.stops[index];
    if (address === undefined) return { ...route, isUnclear: this.placement.stubs.mayEndAtStub(route) };
    return {
      ...route,
      stops: route.stops.slice(0, index + 1),
      end: { kind: 'address', address },
      isUnclear: false,
    };
  }

  accept({ spans }: Route): void {
    for (const span of spans) this.usedStubs.add(span);
  }

  describe(end: Binding): string {
    if (end.kind === 'import') return `the import ${end.name}`;
    const address = end.kind === 'address' ? end.address : end.resolver;
    if (address === undefined) return 'a function that is chosen at start-up';
    const { layout, subject } = this.placement;
    const at = this.symbolAt(address)?.kind === 'object' ? address : this.withoutThumbBit(address);
    const spot = layout.spotAt(at);
    const symbol = this.symbolAt(address);
    const name = spot ? subject.canister.describe(spot) : symbol && describeAddress(at, symbol);
    return name ? `${name} at ${hex(address)}` : hex(address);
  }
}

export function verbOf({ isBranch }: Reference): string {
  return isBranch ? 'goes to' : 'refers to';
}
