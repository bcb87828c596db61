import { relocationBudget } from '../image/relocations.js';
import type { Sieve } from '../image/sieve.js';
import type { Directories } from './directories.js';

const IMPORT_DESCRIPTOR_SIZE = 20;
const HINT_SIZE = 2;

interface Descriptor {
  readonly nameAt: number;
  readonly lookupsAt: number;
  readonly slotsAt: number;
}

/** An entry of the import address table. */
export interface ImportSlot {
  readonly address: bigint;
  readonly name: string;
  readonly libraryNameAt: number;
}

export function* importDescriptors(image: Directories): Generator<Descriptor> {
  const entry = image.optional.directory('import');
  if (!entry) return;
  const descriptors = image.from(entry.address, 'the import table');
  for (let at = 0; descriptors.contains(at, IMPORT_DESCRIPTOR_SIZE); at += IMPORT_DESCRIPTOR_SIZE) {
    const descriptor = descriptors.fields(at, IMPORT_DESCRIPTOR_SIZE, 'an import descriptor');
    const [nameAt, slotsAt] = [descriptor.u32(12), descriptor.u32(16)];
    if (slotsAt === 0 || nameAt === 0) return;
    yield { nameAt, lookupsAt: descriptor.u32(0) || slotsAt, slotsAt };
  }
}

export function* importSlots(image: Directories, sieve: Sieve): Generator<ImportSlot> {
  const size = image.coff.reader.layout.wordSize;
  const spend = relocationBudget(image.coff.reader);
  for (const { nameAt, lookupsAt, slotsAt } of importDescriptors(image)) {
    const lookups = image.from(lookupsAt, 'an import lookup table');
    const first = Number(image.address(slotsAt));
    if (!sieve(first, lookups.size)) continue;
    for (let offset = 0; lookups.contains(offset, size); offset += size) {
      const lookup = lookups.fields(offset, size, 'an import').word(0);
      if (lookup === 0n) break;
      spend(1);
      if (!sieve(first + offset)) continue;
      const byOrdinal = lookup >> BigInt(8 * size - 1) === 1n;
      const name = byOrdinal
        ? `#${lookup & 0xffffn}`
        : image.name(Number(lookup) + HINT_SIZE, 'an import name');
      yield { address: image.address(slotsAt + offset), name, libraryNameAt: nameAt };
    }
  }
}
