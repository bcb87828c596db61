import type { AddressRange, Image, Relocation } from '../../image/image.js';
import { lengthOf, readMemory } from '../../image/memory.js';
import { hex } from '../../io/errors.js';
import type { MessagePart } from '../module.js';
import type { Part } from './names.js';

/** The check hashes a copy of each range in which it has cleared the fields that the kernel relocated. */

const BRANCH = 0x03ff_ffffn;
const PAGE = 0x60ff_ffe0n;
const LOW_12 = 0x003f_fc00n;

type Kind = readonly [number: number, name: string, field: bigint, size?: number];

/** Any other type stops the check. */
const CLEARED: Readonly<Record<Part, readonly Kind[]>> = {
  text: [
    [258, 'R_AARCH64_ABS32', 0xffff_ffffn],
    [274, 'R_AARCH64_ADR_PREL_LO21', PAGE],
    [275, 'R_AARCH64_ADR_PREL_PG_HI21', PAGE],
    [276, 'R_AARCH64_ADR_PREL_PG_HI21_NC', PAGE],
    [277, 'R_AARCH64_ADD_ABS_LO12_NC', LOW_12],
    [278, 'R_AARCH64_LDST8_ABS_LO12_NC', LOW_12],
    [282, 'R_AARCH64_JUMP26', BRANCH],
    [283, 'R_AARCH64_CALL26', BRANCH],
    [284, 'R_AARCH64_LDST16_ABS_LO12_NC', LOW_12],
    [285, 'R_AARCH64_LDST32_ABS_LO12_NC', LOW_12],
    [286, 'R_AARCH64_LDST64_ABS_LO12_NC', LOW_12],
    [299, 'R_AARCH64_LDST128_ABS_LO12_NC', LOW_12],
  ],
  rodata: [[257, 'R_AARCH64_ABS64', 0xffff_ffff_ffff_ffffn, 8]],
};

export const RELA_SIZE = 24;

/** The bits to clear at each offset into a range, or why the check stops. */
export type Clearing = Map<number, Kind> | string;

function gather(part: Part, range: AddressRange, entries: Iterable<[bigint, number | string]>): Clearing {
  const fields = new Map<number, Kind>();
  for (const [offset, type] of entries) {
    const kind = CLEARED[part].find(([number, name]) => type === number || type === name);
    const where = `${part}+${hex(offset)}`;
    if (!kind) return `the self-test cannot undo the relocation of type ${type} at ${where}`;
    if (offset + BigInt(kind[3] ?? 4) > lengthOf(range)) return `the relocation at ${where} is out of range`;
    fields.set(Number(offset), kind);
  }
  return fields;
}

/** What the check clears if it is given this copy of a relocation section. */
export function clearingByCopy(part: Part, range: AddressRange, copy: Buffer): Clearing {
  const entries = Array.from(
    { length: Math.floor(copy.length / RELA_SIZE) },
    (_, index): [bigint, number] => [
      copy.readBigUInt64LE(index * RELA_SIZE),
      copy.readUInt32LE(index * RELA_SIZE + 8),
    ],
  );
  return gather(part, range, entries);
}

/** What it clears if it is given the kernel's own table. */
export function clearingOfAll(part: Part, range: AddressRange, applied: readonly Relocation[]): Clearing {
  return gather(
    part,
    range,
    applied.map(({ address, type }) => [address - range.start, type]),
  );
}

/** The relocations that the kernel applies and the check leaves in place. */
export function leftInPlace(
  part: Part,
  range: AddressRange,
  applied: readonly Relocation[],
  fields: ReadonlyMap<number, Kind>,
): Relocation[] {
  return applied.filter(({ address, type }) => {
    const field = CLEARED[part].find(([, name]) => name === type)?.[2];
    return field === undefined || fields.get(Number(address - range.start))?.[2] !== field;
  });
}

/** A linker leaves those fields zero, so this is nearly always the range as it is stored. */
export function clearedMessage(
  image: Image,
  range: AddressRange,
  fields: ReadonlyMap<number, Kind>,
): MessagePart {
  const bytes = readMemory(image, range.start, lengthOf(range));
  if (!bytes) return range;
  const cleared = Buffer.from(bytes);
  for (const [offset, [, , field, size = 4]] of fields) {
    if (size === 8) cleared.fill(0, offset, offset + size);
    else cleared.writeInt32LE(cleared.readInt32LE(offset) & ~Number(field), offset);
  }
  return cleared.equals(bytes) ? range : cleared;
}
