import type { AddressRange, Image, Relocation } from '../../image/image.js';
import { contains, fileOffsetOf, lengthOf, readMemory, sectionAt } from '../../image/memory.js';
import type { Edit } from '../../io/edits.js';
import type { MessagePart } from '../module.js';
import type { Part, Places } from './names.js';
import {
  clearedMessage,
  clearingByCopy,
  clearingOfAll,
  leftInPlace,
  RELA_SIZE,
  type Clearing,
} from './undo.js';

/** A descriptor is a 32-bit offset to the copy, which a relocation fills, and then a 32-bit count. */
const COUNT_AT = 4n;

/** How the check will treat the relocations of one range. */
export interface Treatment {
  readonly message: MessagePart;
  /** What `embed` must write for that to hold. */
  readonly edits: readonly Edit[];
  /** Why the check fails, whatever the digest. */
  readonly fault?: string;
  /** The file does not show what the check is given. */
  readonly assumed?: true;
}

function copyCommand(part: Part): string {
  return (
    `copy the relocation section of .${part} into a section .init.rela.${part} with objcopy, ` +
    "as the kernel's build does, and then embed"
  );
}

function treat(
  image: Image,
  part: Part,
  range: AddressRange,
  applied: readonly Relocation[],
  clearing: Clearing,
  cure: string,
): Treatment {
  if (typeof clearing === 'string') {
    return {
      message: range,
      edits: [],
      fault: `${clearing}. Keep such references out of the hashed ${part}`,
    };
  }
  const message = clearedMessage(image, range, clearing);
  const left = leftInPlace(part, range, applied, clearing).length;
  if (left === 0) return { message, edits: [] };
  const fault = `the self-test is not told of ${left} of the kernel's ${applied.length} relocations in the hashed ${part}, so it cannot undo them. To mend that, ${cure}`;
  return { message, edits: [], fault };
}

/** Ties a descriptor to a copy that the build has added, as the kernel's own tool does. */
function connect(
  image: Image,
  part: Part,
  descriptor: bigint,
  link: Relocation,
): { copy: Buffer; edits: Edit[] } | undefined {
  const section = image.sections.find(({ name }) => name === `.init.rela.${part}`);
  const copy = section && readMemory(image, section.start, lengthOf(section));
  const countAt = fileOffsetOf(image, descriptor + COUNT_AT, 4);
  if (!section || !copy || countAt === undefined) return undefined;
  const isDefined = link.refersTo === section.start;
  const definition = isDefined ? [] : link.symbol ? image.defineSymbol?.(link.symbol, section) : undefined;
  if (!definition) return undefined;
  const count = Buffer.alloc(4);
  count.writeUInt32LE(Math.floor(copy.length / RELA_SIZE));
  return { copy, edits: [...definition, { offset: countAt, bytes: count, purpose: 'relocation count' }] };
}

/** The entries that the check will read as the file stands; `undefined` if they lie outside any section. */
function connectedCopy(image: Image, descriptor: bigint, link: Relocation | undefined): Buffer | undefined {
  const size = (readMemory(image, descriptor + COUNT_AT, 4)?.readUInt32LE() ?? 0) * RELA_SIZE;
  if (size === 0) return Buffer.alloc(0);
  const start = link?.refersTo;
  const section = start === undefined ? undefined : sectionAt(image, start);
  return start !== undefined && section && start + BigInt(size) <= section.end
    ? readMemory(image, start, size)
    : undefined;
}

export function treatmentOf(
  image: Image,
  part: Part,
  { ranges, descriptors }: Places,
  relocations: readonly Relocation[],
  isUnsealed: boolean,
): Treatment {
  const [range, descriptor] = [ranges[part], descriptors[part]];
  const applied = relocations.filter(({ address }) => contains(range, address));
  const cure =
    descriptor === undefined
      ? 'keep pointers out of the constants'
      : `${isUnsealed ? '' : 'link it again, '}${copyCommand(part)}`;
  const given = (clearing: Clearing): Treatment => treat(image, part, range, applied, clearing, cure);
  if (descriptor === undefined) {
    // Pixel's module undoes the text alone. The first GKI module got both tables from the kernel.
    if (descriptors.text !== undefined) return given(new Map());
    return { ...given(clearingOfAll(part, range, applied)), ...(applied.length > 0 && { assumed: true }) };
  }
  const link = relocations.find(({ address, type }) => address === descriptor && type === 'R_AARCH64_PREL32');
  const copy = connectedCopy(image, descriptor, link);
  const present = copy
    ? given(clearingByCopy(part, range, copy))
    : {
        message: range,
        edits: [],
        fault: `the self-test reads more relocations of the ${part} than are copied. To mend that, ${cure}`,
      };
  const pending = present.fault !== undefined && isUnsealed && link && connect(image, part, descriptor, link);
  return pending ? { ...given(clearingByCopy(part, range, pending.copy)), edits: pending.edits } : present;
}
