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
  UINT32,
  type Linker,
  type Outcome,
  type Reading,
} from './rules.js';

/** The i386 and x86-64 psABIs. Each has an appendix on the loads from the GOT that a linker may rewrite. */

const CALL = 0xe8;
const JMP = 0xe9;
const NOP = 0x90;
const MOV = 0x8b;
const LEA = 0x8d;
const TEST = 0x85;
const INDIRECT = 0xff;
const MOV_IMMEDIATE = 0xc7;
const TEST_IMMEDIATE = 0xf7;
const BINARY_IMMEDIATE = 0x81;
/** What fills the byte that a direct call or jump saves: nop, or a prefix that has no effect. */
const FILLERS = [NOP, 0x67];
const EMPTY_REX = 0x40;
const REX_W = 8;
const REX_R = 4;

// prettier-ignore
export const X86_PADDING = [
  '90', 'cc', '66', '2e', '0f1f00', '0f1f4000', '0f1f440000', '0f1f8000000000', '0f1f840000000000',
  '8d7600', '8d742600', '8db600000000', '8db42600000000',
];

const isBinaryOperation = (opcode: number): boolean => (opcode & 0xc7) === 0x03;

/** Whether the field is that of a call, a jump or a conditional jump. */
export function isBranchField(site: Site): boolean {
  if (!site.overlay.part.section.executable) return false;
  const opcode = site.before(-1, 1);
  return opcode === CALL || opcode === JMP || (site.before(-2, 1) === 0x0f && opcode >> 4 === 8);
}

function relative(site: Site): Reading {
  const reading = read(site, INT32, 'place');
  return isBranchField(site) ? asBranch(reading, 4n) : reading;
}

/** `call *foo@GOT` or `jmp *foo@GOT`, made direct. */
function relaxedBranch(site: Site): Outcome {
  const opcode = { 2: CALL, 4: JMP }[(site.before(-1, 1) >> 3) & 7];
  const [first, second] = [site.after(-2, 1), site.after(-1, 1)];
  const isFiller = FILLERS.includes(first) || (first === EMPTY_REX && site.image.cpu === 'x86_64');
  let at: number;
  if (first === opcode && site.after(3, 1) === NOP) at = -1;
  else if (isFiller && second === opcode) at = 0;
  else return 'foreign';
  site.accept(-2, 6);
  return { use: 'branch', known: exactly(site.address + BigInt(at + 4 + (site.after(at) | 0))), addend: 0n };
}

/** The opcode and ModRM byte with which the same operation takes an immediate. */
function immediateForm(opcode: number, modrm: number): number | undefined {
  const register = 0xc0 | ((modrm >> 3) & 7);
  if (opcode === MOV) return MOV_IMMEDIATE | (register << 8);
  if (opcode === TEST) return TEST_IMMEDIATE | (register << 8);
  return isBinaryOperation(opcode) ? BINARY_IMMEDIATE | ((register | (opcode & 0x38)) << 8) : undefined;
}

/** The register's fourth bit moves from REX.R to REX.B, and a `mov` may become one of 32 bits. */
function relaxedImmediate(site: Site, hasRex: boolean): Outcome {
  const opcode = site.before(-2, 1);
  if (site.after(-2, 2) !== immediateForm(opcode, site.before(-1, 1))) return 'foreign';
  if (site.image.placement.moves !== 'never') return 'foreign';
  const [before, after] = [site.before(-3, 1), site.after(-3, 1)];
  if (hasRex) {
    const moved = (before & ~REX_R) | ((before & REX_R) >> 2);
    if (after !== moved && !(opcode === MOV && after === (moved & ~REX_W))) return 'foreign';
    site.accept(-3, 1);
  }
  site.accept(-2, 2);
  return { ...read(site, hasRex && after & REX_W ? INT32 : UINT32, 'zero'), addend: 0n };
}

function gotLoad(site: Site, origin: 'place' | 'table' | 'zero', hasRex = false): Outcome {
  const opcode = site.before(-2, 1);
  if (site.after(-2, 2) === site.before(-2, 2) || !site.overlay.part.section.executable) {
    return slot(INT32, origin)(site);
  }
  if (opcode === INDIRECT) return relaxedBranch(site);
  if (opcode !== MOV || site.after(-2, 1) !== LEA) return relaxedImmediate(site, hasRex);
  site.accept(-2, 1);
  return read(site, INT32, origin);
}

export const relativeGotLoad = (site: Site): Outcome => gotLoad(site, 'place');

/** Without a base register, i386 code holds the slot's own address. */
function got32(site: Site): Outcome {
  const opcode = site.before(-2, 1);
  const hasModrm = [MOV, TEST, INDIRECT].includes(opcode) || isBinaryOperation(opcode);
  return gotLoad(site, hasModrm && (site.before(-1, 1) & 0xc7) === 0x05 ? 'zero' : 'table');
}

export const ELF_X86_64: Linker = {
  padding: X86_PADDING,
  rules: {
    1: pointer, // R_X86_64_64
    2: relative, // R_X86_64_PC32
    3: slot(INT32, 'table'), // R_X86_64_GOT32
    4: relative, // R_X86_64_PLT32
    9: relativeGotLoad, // R_X86_64_GOTPCREL
    10: (site) => (site.image.layout.wordSize === 4 ? pointer(site) : read(site, UINT32, 'zero')), // R_X86_64_32
    11: address(INT32, 'zero'), // R_X86_64_32S
    24: address(INT64, 'place'), // R_X86_64_PC64
    25: address(INT64, 'table'), // R_X86_64_GOTOFF64
    26: table(INT32, 'place'), // R_X86_64_GOTPC32
    27: slot(INT64, 'table'), // R_X86_64_GOT64
    28: slot(INT64, 'place'), // R_X86_64_GOTPCREL64
    29: table(INT64, 'place'), // R_X86_64_GOTPC64
    31: (site) => asBranch(read(site, INT64, 'table')), // R_X86_64_PLTOFF64
    41: relativeGotLoad, // R_X86_64_GOTPCRELX
    42: (site) => gotLoad(site, 'place', true), // R_X86_64_REX_GOTPCRELX
  },
};

export const ELF_I386: Linker = {
  padding: X86_PADDING,
  rules: {
    1: pointer, // R_386_32
    2: relative, // R_386_PC32
    3: got32, // R_386_GOT32
    4: relative, // R_386_PLT32
    9: address(INT32, 'table'), // R_386_GOTOFF
    10: table(INT32, 'place'), // R_386_GOTPC
    43: got32, // R_386_GOT32X
  },
};
