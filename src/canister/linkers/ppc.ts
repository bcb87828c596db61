import { signedBits } from '../../arch/values.js';
import type { Site } from '../site.js';
import {
  address,
  branch,
  HIGH_ADJUSTED,
  INT16,
  INT32,
  LOW16,
  pointer,
  slot,
  TABLE,
  type Field,
  type Linker,
  type Reading,
} from './rules.js';

/** The 32-bit PowerPC ELF ABI. A relocation of a half word points at that half, not at its instruction. */

export const PPC_PADDING = ['60000000', '00000060', '7fe00008', '0800e07f'];

export const REL24: Field = { size: 4, mask: 0x03fffffc, value: (word) => signedBits(word, 25, 2) * 4 };
export const REL14: Field = { size: 4, mask: 0xfffc, value: (word) => signedBits(word, 15, 2) * 4 };
export const HIGH: Field = { ...HIGH_ADJUSTED, upper: { span: 0x10000, bias: 0 } };

/** From this addend on, r30 points into the object's own `.got2`, and not at the table. */
const GOT2_BIAS = 0x8000n;

/** The addend is not part of the target: it tells the stub what r30 holds. */
function callThroughPlt(site: Site): Reading {
  const { addend, ...reading } = branch(REL24)(site);
  const section = addend >= GOT2_BIAS ? site.overlay.canister.sectionNamed('.got2') : undefined;
  return { ...reading, addend: 0n, ...(section && { stubBase: { symbol: { ...TABLE, section }, addend } }) };
}

/** Code for the old, executable PLT finds the table by calling the `blrl` before it. */
function localCall(site: Site): Reading {
  const reading = branch(REL24)(site);
  return site.symbol.name === TABLE.name ? { ...reading, use: 'address' } : reading;
}

export const ELF_PPC: Linker = {
  padding: PPC_PADDING,
  rules: {
    1: pointer, // R_PPC_ADDR32
    4: address(LOW16, 'zero'), // R_PPC_ADDR16_LO
    5: address(HIGH, 'zero'), // R_PPC_ADDR16_HI
    6: address(HIGH_ADJUSTED, 'zero'), // R_PPC_ADDR16_HA
    10: branch(REL24), // R_PPC_REL24
    11: branch(REL14), // R_PPC_REL14
    14: slot(INT16, 'table'), // R_PPC_GOT16
    18: callThroughPlt, // R_PPC_PLTREL24
    23: localCall, // R_PPC_LOCAL24PC
    24: pointer, // R_PPC_UADDR32
    26: address(INT32, 'place'), // R_PPC_REL32
    250: address(LOW16, 'place'), // R_PPC_REL16_LO
    251: address(HIGH, 'place'), // R_PPC_REL16_HI
    252: address(HIGH_ADJUSTED, 'place'), // R_PPC_REL16_HA
  },
};
