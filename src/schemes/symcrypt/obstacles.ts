import type { Image } from '../../image/image.js';
import { contains, take } from '../../image/memory.js';
import { hex } from '../../io/errors.js';
import type { Finding } from '../module.js';
import { RELATIVE_TYPES, ZEROED_TYPES } from './message.js';
import { DT, type Part, type Tables } from './tables.js';

/** What makes the check fail at run time, whatever digest the file holds. */

const MAX_LISTED = 3;
const DF_BIND_NOW = 8n;
const DF_1_NOW = 1n;

function unsupportedLayout(cause: string, cure: string): Finding {
  return {
    code: 'unsupported-layout',
    severity: 'error',
    message: `${cause}, so the self-test fails. ${cure}`,
  };
}

function layoutFaults(image: Image, { loads, dynamic, tags }: Tables, boundary: number): Finding[] {
  const late = loads.find(({ offset }) => offset > boundary);
  const faults = [
    (image.placement.moves === 'never' || tags.has(DT.DEBUG) || loads[0]?.start !== 0n) &&
      unsupportedLayout(
        'the file is not a shared library that starts at address 0',
        'Link it with -shared alone',
      ),
    late &&
      unsupportedLayout(
        `segment ${late.index} lies after the boundary, and the check takes its size to be negative`,
        'Link the library as it should be, without patchelf or a script that adds a segment after .data',
      ),
    loads.some(({ start }) => start === dynamic?.start) &&
      unsupportedLayout(
        'the dynamic table opens its segment, where the check does not undo what the loader adds to it',
        'Link with a script that puts .init_array or .data.rel.ro before .dynamic, as the default one does',
      ),
    dynamic?.writable === false &&
      unsupportedLayout(
        'the dynamic table is read-only, and the check relies on the loader to relocate it',
        'Link without -z rodynamic',
      ),
  ];
  return faults.flatMap((fault) => fault || []);
}

function irreversible(message: string): Finding[] {
  return [{ code: 'irreversible-relocation', severity: 'error', message }];
}

function fatalRelocations(image: Image, { relocations }: Tables, parts: readonly Part[]): Finding[] {
  const fatal = relocations.filter(
    ({ address, type }) =>
      !RELATIVE_TYPES.includes(type) &&
      !ZEROED_TYPES.includes(type) &&
      // The check takes in the word at the boundary too.
      parts.some(({ start, end }) => address >= start && address <= end),
  );
  if (fatal.length === 0) return [];
  const listed = fatal.slice(0, MAX_LISTED).map(({ address, type }) => {
    const [known] = take(image.relocations([{ start: address, end: address + 1n }]), 1);
    return `${known?.type ?? `type ${type}`} at ${hex(address)}`;
  });
  const more = fatal.length > MAX_LISTED ? ` and ${fatal.length - MAX_LISTED} more` : '';
  return irreversible(
    `the self-test ends the program at a relocation that it cannot undo: ${listed.join(', ')}${more}. Link with ` +
      '-Wl,-Bsymbolic, and keep thread-local variables, indirect functions and pointers to imports out of the library',
  );
}

/** The check reads only the plain tables. The loader also adds its base to the tag DT_RELR itself. */
function packedRelocations({ tags }: Tables): Finding[] {
  const isPlain = tags.has(DT.RELA) || tags.has(DT.REL);
  if (isPlain && !tags.has(DT.RELR)) return [];
  return irreversible(
    "the library's relocations are packed, or not in DT_RELA or DT_REL, and the self-test cannot undo " +
      'those. Link without -z pack-relative-relocs and --pack-dyn-relocs',
  );
}

function lazyBinding({ tags }: Tables, parts: readonly Part[]): Finding[] {
  const isBoundNow =
    tags.has(DT.BIND_NOW) ||
    (tags.get(DT.FLAGS) ?? 0n) & DF_BIND_NOW ||
    (tags.get(DT.FLAGS_1) ?? 0n) & DF_1_NOW;
  const got = tags.get(DT.PLTGOT);
  if (isBoundNow || !tags.has(DT.JMPREL) || got === undefined) return [];
  if (!parts.some((part) => contains(part, got))) return [];
  const message =
    `to bind functions lazily, the loader writes two words of the hashed global offset table at ${hex(got)}. ` +
    'The self-test fails unless the library is loaded with RTLD_NOW or LD_BIND_NOW. Link with -Wl,-z,now';
  return [{ code: 'lazy-binding', severity: 'warning', message }];
}

export function obstacles(image: Image, tables: Tables, parts: readonly Part[], boundary: number): Finding[] {
  return [
    ...layoutFaults(image, tables, boundary),
    ...fatalRelocations(image, tables, parts),
    ...packedRelocations(tables),
    ...lazyBinding(tables, parts),
  ];
}
