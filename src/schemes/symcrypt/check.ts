import { AddressSpace } from '../../arch/address-space.js';
import { isaOf, type Entry } from '../../arch/cpus.js';
import { possibleEntries } from '../../arch/entries.js';
import { Machine } from '../../arch/machine.js';
import { followPaths } from '../../arch/paths.js';
import { functionsReferring, type FunctionFacts, type Reference } from '../../arch/survey.js';
import type { Value } from '../../arch/values.js';
import type { Image } from '../../image/image.js';
import { fileOffsetOf, overlaps, segmentAt, spanAt, take } from '../../image/memory.js';
import type { Tables } from './tables.js';
import { ARRAY_LENGTH, isNear, type Constants } from './values.js';

/** Reads off the check's code which variable is which. Before sealing, both words hold the same. */

const MAX_FUNCTIONS = 16;
const MAX_CANDIDATES = 6;
const MAX_PATHS = 16;

export interface Check extends Constants {
  /** The variables that the functions with the key use. The slot is one of them, and usually the only one. */
  readonly variables: readonly bigint[];
}

/** The image as it would be with other values in some words. */
class Supposing extends AddressSpace {
  constructor(
    image: Image,
    private readonly words: ReadonlyMap<bigint, Value>,
  ) {
    super(image);
  }

  override read(at: bigint, size: number): Value {
    return this.words.has(at - this.bias) ? this.words.get(at - this.bias) : super.read(at, size);
  }
}

/** Whether the function would find its header, if one word held the key's address and the other anything. */
function findsOwnHeader(image: Image, entry: Entry, { key, keyAddress, boundary }: Constants): boolean {
  const isa = isaOf(image);
  if (!isa) return false;
  const { base } = image.placement;
  const words = new Map<bigint, Value>().set(keyAddress, key - base).set(boundary, undefined);
  const machine = new Machine(isa, new Supposing(image, words));
  machine.pc = entry.address + machine.space.bias;
  return take(followPaths(machine), MAX_PATHS).some((events) => {
    const read = events.findIndex((event) => event.kind === 'read' && event.address === keyAddress);
    return read >= 0 && events.slice(read).some((event) => event.kind !== 'call' && event.address === base);
  });
}

function constantsIn(image: Image, facts: FunctionFacts, lead: bigint): Constants | undefined {
  const { wordSize } = image.layout;
  const nearby = (isWanted: (use: Reference) => boolean): bigint[] => {
    const uses = facts.references.filter((use) => isWanted(use) && isNear(use.address, lead));
    return [...new Set(uses.map(({ address }) => address))].slice(0, MAX_CANDIDATES);
  };
  const read = nearby(({ access, size }) => access === 'read' && size === wordSize);
  for (const key of nearby(({ access, address }) => access === 'address' && !read.includes(address))) {
    const words = read.filter((word) => !overlaps(spanAt(word, wordSize), spanAt(key, ARRAY_LENGTH)));
    const [one, other, ...more] = words;
    if (one === undefined || other === undefined || more.length > 0) continue;
    const orders = [
      { key, keyAddress: one, boundary: other },
      { key, keyAddress: other, boundary: one },
    ];
    for (const entry of possibleEntries(image, facts, words)) {
      const found = orders.find((constants) => findsOwnHeader(image, entry, constants));
      if (found) return found;
    }
  }
  return undefined;
}

function variablesBeside(
  image: Image,
  tables: Tables,
  functions: readonly FunctionFacts[],
  key: bigint,
): bigint[] {
  const addresses = functions
    .filter(({ references }) => references.some(({ address }) => address === key))
    .flatMap(({ references }) => references.map(({ address }) => address));
  // The global offset table is writable too, but full of relocations.
  const canBeSlot = (start: bigint): boolean =>
    segmentAt(image, start)?.writable === true &&
    fileOffsetOf(image, start, ARRAY_LENGTH) !== undefined &&
    !tables.relocations.some(({ address }) => address >= start && address - start < ARRAY_LENGTH);
  // An inlined comparison reads the slot in pieces, and a loop may start its pointer one byte early.
  const used = [...new Set(addresses)].filter(canBeSlot);
  const starts = used.filter((address) => address % 4n === 0n || !used.includes(address + 1n));
  return starts.filter(
    (address) => !starts.some((other) => other < address && address - other < ARRAY_LENGTH),
  );
}

/** The check whose constants lie near one of `leads`. */
export function readCheck(image: Image, tables: Tables, leads: readonly bigint[]): Check | undefined {
  if (leads.length === 0) return undefined;
  const referring = (targets: readonly bigint[]): FunctionFacts[] =>
    take(functionsReferring(image, targets), MAX_FUNCTIONS);
  const functions = referring(leads);
  for (const facts of functions) {
    for (const lead of leads) {
      const constants = constantsIn(image, facts, lead);
      if (!constants) continue;
      const withKey = leads.includes(constants.key) ? functions : referring([constants.key]);
      return { ...constants, variables: variablesBeside(image, tables, withKey, constants.key) };
    }
  }
  return undefined;
}
