import type { Layout } from '../io/reader.js';
import {
  EM_386,
  EM_AARCH64,
  EM_ARM,
  EM_IA_64,
  EM_MIPS,
  EM_PPC,
  EM_PPC64,
  EM_RISCV,
  EM_S390,
  EM_SPARC,
  EM_SPARC32PLUS,
  EM_SPARCV9,
  EM_X86_64,
} from './machines.js';

/**
 * What a relocation stores. `relative`: the load address plus the addend. `absolute`: a symbol plus
 * the addend. `slot`: the same, but what lies in place is no addend. `hint`: nothing.
 */
export type Effect = 'relative' | 'absolute' | 'slot' | 'other' | 'hint';

export interface RelocationType {
  readonly name: string;
  readonly effect: Effect;
  readonly size: number;
}

const WORD = 0;
/** A name without its prefix, the bytes changed (4 if absent), and the effect (`other` if absent). */
type Row = readonly [name: string, size?: number, effect?: Effect];

interface Machine {
  readonly prefix: string;
  /** The type that packed relative relocations stand for. */
  readonly relative: number;
  readonly rows: Readonly<Record<number, Row>>;
}

const RELATIVE: Row = ['RELATIVE', WORD, 'relative'];
const GLOB_DAT: Row = ['GLOB_DAT', WORD, 'slot'];
const JUMP_SLOT: Row = ['JUMP_SLOT', WORD, 'slot'];
const JMP_SLOT: Row = ['JMP_SLOT', WORD, 'slot'];
const IRELATIVE: Row = ['IRELATIVE', WORD];
const COPY: Row = ['COPY', WORD];

/** Every type that loaders apply, and the common ones of object files. The rest go by number. */
// prettier-ignore
function describe(machine: number): Machine {
  switch (machine) {
    case EM_X86_64:
      return { prefix: 'R_X86_64', relative: 8, rows: {
        1: ['64', 8, 'absolute'], 2: ['PC32'], 4: ['PLT32'], 5: COPY, 6: GLOB_DAT, 7: JUMP_SLOT, 8: RELATIVE,
        9: ['GOTPCREL'], 10: ['32', 4, 'absolute'], 11: ['32S', 4, 'absolute'], 12: ['16', 2], 13: ['PC16', 2],
        14: ['8', 1], 15: ['PC8', 1], 16: ['DTPMOD64', 8], 17: ['DTPOFF64', 8], 18: ['TPOFF64', 8],
        24: ['PC64', 8], 25: ['GOTOFF64', 8], 27: ['GOT64', 8], 29: ['GOTPC64', 8], 31: ['PLTOFF64', 8],
        36: ['TLSDESC', 16], 37: IRELATIVE, 38: ['RELATIVE64', 8, 'relative'], 41: ['GOTPCRELX'],
        42: ['REX_GOTPCRELX'],
      } };
    case EM_386:
      return { prefix: 'R_386', relative: 8, rows: {
        1: ['32', 4, 'absolute'], 2: ['PC32'], 3: ['GOT32'], 4: ['PLT32'], 5: COPY, 6: GLOB_DAT, 7: JUMP_SLOT,
        8: RELATIVE, 9: ['GOTOFF'], 10: ['GOTPC'], 14: ['TLS_TPOFF'], 20: ['16', 2], 21: ['PC16', 2],
        35: ['TLS_DTPMOD32'], 36: ['TLS_DTPOFF32'], 37: ['TLS_TPOFF32'], 41: ['TLS_DESC', 8], 42: IRELATIVE,
        43: ['GOT32X'],
      } };
    case EM_ARM:
      return { prefix: 'R_ARM', relative: 23, rows: {
        1: ['PC24'], 2: ['ABS32', 4, 'absolute'], 3: ['REL32'], 10: ['THM_CALL'], 13: ['TLS_DESC', 8],
        17: ['TLS_DTPMOD32'], 18: ['TLS_DTPOFF32'], 19: ['TLS_TPOFF32'], 20: COPY, 21: GLOB_DAT, 22: JUMP_SLOT,
        23: RELATIVE, 25: ['BASE_PREL'], 26: ['GOT_BREL'], 28: ['CALL'], 29: ['JUMP24'], 30: ['THM_JUMP24'],
        38: ['TARGET1', 4, 'absolute'], 40: ['V4BX', 4, 'hint'], 42: ['PREL31'], 43: ['MOVW_ABS_NC'],
        44: ['MOVT_ABS'], 47: ['THM_MOVW_ABS_NC'], 48: ['THM_MOVT_ABS'], 96: ['GOT_PREL'], 160: IRELATIVE,
      } };
    case EM_AARCH64:
      return { prefix: 'R_AARCH64', relative: 1027, rows: {
        256: ['NONE', 4, 'hint'], 257: ['ABS64', 8, 'absolute'], 258: ['ABS32', 4, 'absolute'],
        260: ['PREL64', 8], 261: ['PREL32'], 274: ['ADR_PREL_LO21'], 275: ['ADR_PREL_PG_HI21'],
        276: ['ADR_PREL_PG_HI21_NC'], 278: ['LDST8_ABS_LO12_NC'], 284: ['LDST16_ABS_LO12_NC'],
        285: ['LDST32_ABS_LO12_NC'], 286: ['LDST64_ABS_LO12_NC'], 299: ['LDST128_ABS_LO12_NC'],
        277: ['ADD_ABS_LO12_NC'], 282: ['JUMP26'], 283: ['CALL26'], 311: ['ADR_GOT_PAGE'],
        312: ['LD64_GOT_LO12_NC'], 1024: COPY, 1025: GLOB_DAT, 1026: JUMP_SLOT, 1027: RELATIVE,
        1028: ['TLS_DTPMOD64', 8], 1029: ['TLS_DTPREL64', 8], 1030: ['TLS_TPREL64', 8], 1031: ['TLSDESC', 16],
        1032: IRELATIVE,
      } };
    case EM_PPC:
    case EM_PPC64:
      return { prefix: machine === EM_PPC ? 'R_PPC' : 'R_PPC64', relative: 22, rows: {
        1: ['ADDR32', 4, 'absolute'], 2: ['ADDR24'], 3: ['ADDR16', 2], 4: ['ADDR16_LO', 2], 5: ['ADDR16_HI', 2],
        6: ['ADDR16_HA', 2], 10: ['REL24'], 19: COPY, 20: GLOB_DAT, 21: JMP_SLOT, 22: RELATIVE,
        24: ['UADDR32', 4, 'absolute'], 26: ['REL32'], 248: IRELATIVE, 250: ['REL16_LO', 2], 252: ['REL16_HA', 2],
        ...(machine === EM_PPC ? { 18: ['PLTREL24'], 68: ['DTPMOD32'], 73: ['TPREL32'], 78: ['DTPREL32'] } : {
          38: ['ADDR64', 8, 'absolute'], 43: ['UADDR64', 8, 'absolute'], 44: ['REL64', 8], 48: ['TOC16_LO', 2],
          50: ['TOC16_HA', 2], 51: ['TOC', 8], 64: ['TOC16_LO_DS', 2], 68: ['DTPMOD64', 8], 73: ['TPREL64', 8],
          78: ['DTPREL64', 8], 247: ['JMP_IREL', 8],
        }),
      } };
    case EM_MIPS:
      return { prefix: 'R_MIPS', relative: 3, rows: {
        2: ['32', 4, 'absolute'], 3: ['REL32', WORD, 'absolute'], 4: ['26'], 5: ['HI16'], 6: ['LO16'],
        7: ['GPREL16'], 9: ['GOT16'], 11: ['CALL16'], 12: ['GPREL32'], 18: ['64', 8, 'absolute'], 37: ['JALR'],
        38: ['TLS_DTPMOD32'], 39: ['TLS_DTPREL32'], 40: ['TLS_DTPMOD64', 8], 41: ['TLS_DTPREL64', 8],
        47: ['TLS_TPREL32'], 48: ['TLS_TPREL64', 8], 51: GLOB_DAT, 126: COPY, 127: JUMP_SLOT,
      } };
    case EM_SPARC:
    case EM_SPARC32PLUS:
    case EM_SPARCV9:
      return { prefix: 'R_SPARC', relative: 22, rows: {
        3: ['32', 4, 'absolute'], 6: ['DISP32'], 7: ['WDISP30'], 9: ['HI22'], 11: ['13'], 12: ['LO10'],
        18: ['WPLT30'], 19: COPY, 20: GLOB_DAT, 21: JMP_SLOT, 22: RELATIVE, 23: ['UA32', 4, 'absolute'],
        32: ['64', 8, 'absolute'], 46: ['DISP64', 8], 54: ['UA64', 8, 'absolute'], 74: ['TLS_DTPMOD32'],
        75: ['TLS_DTPMOD64', 8], 76: ['TLS_DTPOFF32'], 77: ['TLS_DTPOFF64', 8], 78: ['TLS_TPOFF32'],
        79: ['TLS_TPOFF64', 8], 248: ['JMP_IREL', WORD], 249: IRELATIVE,
      } };
    case EM_S390:
      return { prefix: 'R_390', relative: 12, rows: {
        4: ['32', 4, 'absolute'], 5: ['PC32'], 9: COPY, 10: GLOB_DAT, 11: JMP_SLOT, 12: RELATIVE,
        19: ['PC32DBL'], 20: ['PLT32DBL'], 22: ['64', 8, 'absolute'], 23: ['PC64', 8], 26: ['GOTENT'],
        54: ['TLS_DTPMOD', WORD], 55: ['TLS_DTPOFF', WORD], 56: ['TLS_TPOFF', WORD], 61: IRELATIVE,
      } };
    case EM_RISCV:
      return { prefix: 'R_RISCV', relative: 3, rows: {
        1: ['32', 4, 'absolute'], 2: ['64', 8, 'absolute'], 3: RELATIVE, 4: COPY, 5: JUMP_SLOT,
        6: ['TLS_DTPMOD32'], 7: ['TLS_DTPMOD64', 8], 8: ['TLS_DTPREL32'], 9: ['TLS_DTPREL64', 8],
        10: ['TLS_TPREL32'], 11: ['TLS_TPREL64', 8], 16: ['BRANCH'], 17: ['JAL'], 18: ['CALL', 8],
        19: ['CALL_PLT', 8], 20: ['GOT_HI20'], 23: ['PCREL_HI20'], 24: ['PCREL_LO12_I'], 44: ['RVC_BRANCH', 2],
        45: ['RVC_JUMP', 2], 51: ['RELAX', 4, 'hint'], 58: IRELATIVE,
      } };
    case EM_IA_64:
      return { prefix: 'R_IA64', relative: 0x6f, rows: {
        0x24: ['DIR32MSB', 4, 'absolute'], 0x25: ['DIR32LSB', 4, 'absolute'], 0x26: ['DIR64MSB', 8, 'absolute'],
        0x27: ['DIR64LSB', 8, 'absolute'], 0x46: ['FPTR64MSB', 8], 0x47: ['FPTR64LSB', 8],
        0x6c: ['REL32MSB', 4, 'relative'], 0x6d: ['REL32LSB', 4, 'relative'], 0x6e: ['REL64MSB', 8, 'relative'],
        0x6f: ['REL64LSB', 8, 'relative'], 0x80: ['IPLTMSB', 16], 0x81: ['IPLTLSB', 16],
      } };
    default:
      return { prefix: 'relocation', relative: -1, rows: {} };
  }
}

export interface RelocationTypes {
  readonly relative: RelocationType;
  of(type: number): RelocationType;
}

export function relocationTypes(machine: number, { wordSize }: Layout): RelocationTypes {
  const { prefix, relative, rows } = describe(machine);
  function of(type: number): RelocationType {
    const row = rows[type];
    if (!row) return { name: `${prefix} type ${type}`, effect: type === 0 ? 'hint' : 'other', size: 4 };
    const [name, size = 4, effect = 'other'] = row;
    return { name: `${prefix}_${name}`, effect, size: size === WORD ? wordSize : size };
  }
  const name = rows[relative] ? of(relative).name : 'relative';
  return { of, relative: { name, effect: 'relative', size: wordSize } };
}
