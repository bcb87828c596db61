import { OPAQUE, type Flow } from '../flow.js';
import type { Machine } from '../machine.js';

/**
 * Carries out the instruction after a transfer of control, as MIPS and SPARC do before it takes effect.
 * `execute` must not itself handle transfers. An annulled slot runs only if the branch is taken.
 */
export function withDelaySlot(
  machine: Machine,
  flow: Flow,
  execute: (machine: Machine) => Flow,
  annulled = false,
): Flow {
  machine.conditional = annulled;
  const isUnderstood = machine.seek() && execute(machine) !== OPAQUE;
  machine.conditional = false;
  // The transfer still matters to a search, so the doubt is recorded apart from it.
  if (!isUnderstood) machine.isApproximate = true;
  return flow;
}
