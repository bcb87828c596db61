import { exactly } from '../known.js';
import type { Site } from '../site.js';
import {
  address,
  asBranch,
  INT32,
  INT64,
  pointer,
  read,
  slot,
  table,
  type Field,
  type Linker,
  type Outcome,
  type Reading,
} from './rules.js';

/** The s390x ELF ABI. Distances count half words from the instruction, which starts 2 bytes before its field. */

const DBL32: Field = { size: 4, mask: -1, value: (word) => (word | 0) * 2 };
const DISPLACEMENT12: Field = { size: 2, mask: 0x0fff, value: (word) => word & 0x0fff };
const DISPLACEMENT20: Field = {
  size: 4,
  mask: 0x0fffff00,
  value: (word) => (((word << 16) >> 24) << 12) | ((word >>> 16) & 0x0fff),
};

const WITHOUT_REGISTER = 0xff0f;
const [LARL, BRCL, BRASL, LGRL] = [0xc000, 0xc004, 0xc005, 0xc408];
/** `lg rN,offset(r12)`, as its first half word and the word after, without register and offset. */
const LG_FROM_TABLE = { head: 0xe300, tail: 0xc0000004 | 0 };

function relative(site: Site): Reading {
  const reading = read(site, DBL32, 'place');
  return [BRCL, BRASL].includes(site.before(-2, 2) & WITHOUT_REGISTER) ? asBranch(reading, -2n) : reading;
}

const becameLarl = (site: Site): boolean => site.after(-2, 2) === (LARL | (site.before(-2, 2) & 0xf0));

function relativeSlot(site: Site): Outcome {
  if ((site.before(-2, 2) & WITHOUT_REGISTER) !== LGRL || !becameLarl(site))
    return slot(DBL32, 'place')(site);
  site.accept(-2, 2);
  return read(site, DBL32, 'place');
}

function tableSlot(site: Site): Outcome {
  const isLoad =
    (site.before(-2, 2) & WITHOUT_REGISTER) === LG_FROM_TABLE.head &&
    (site.before(0) & ~DISPLACEMENT20.mask) === LG_FROM_TABLE.tail;
  if (!isLoad || !becameLarl(site)) return slot(DISPLACEMENT20, 'table')(site);
  site.accept(-2, 6);
  return {
    use: 'address',
    known: exactly(site.address + BigInt(DBL32.value(site.after(0)) - 2)),
    addend: 0n,
  };
}

export const ELF_S390: Linker = {
  padding: ['07'],
  rules: {
    5: address(INT32, 'place'), // R_390_PC32
    6: slot(DISPLACEMENT12, 'table'), // R_390_GOT12
    19: relative, // R_390_PC32DBL
    20: relative, // R_390_PLT32DBL
    21: table(DBL32, 'place'), // R_390_GOTPCDBL
    22: pointer, // R_390_64
    23: address(INT64, 'place'), // R_390_PC64
    24: slot(INT64, 'table'), // R_390_GOT64
    26: relativeSlot, // R_390_GOTENT
    28: address(INT64, 'table'), // R_390_GOTOFF64
    58: tableSlot, // R_390_GOT20
  },
};
