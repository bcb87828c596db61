import { argumentsOf, conventionsOf, stackWordAddress } from '../../../arch/conventions.js';
import type { Machine } from '../../../arch/machine.js';
import { Stack, STACK_TOP } from '../../../arch/stack.js';
import type { Value } from '../../../arch/values.js';

/** The first five arguments of a call: as many as upstream's longest comparison takes. */

export interface Argument {
  readonly value: Value;
  /** The link-time address, if the value points into the image. */
  readonly address: bigint | undefined;
  /** It points at a local variable. */
  readonly isLocal: boolean;
}

/** Stands for a variable of the caller's. */
const CALLERS_VARIABLE = STACK_TOP + 0x8000n;

/** One list for each convention that the code may use, the usual one first. */
export function argumentLists(machine: Machine): Argument[][] {
  return conventionsOf(machine.space.image).map((convention) =>
    argumentsOf(machine, convention).map((value) => {
      const isLocal = value !== undefined && Stack.holds(value);
      return { value, isLocal, address: isLocal ? undefined : machine.space.addressOf(value) };
    }),
  );
}

/** Lets a function keep values in the structure that its first argument points at. */
export function passVariable(machine: Machine): void {
  const place = conventionsOf(machine.space.image)[0]?.[0];
  if (typeof place === 'number') machine.setPart(place, CALLERS_VARIABLE);
  else if (place) machine.store(stackWordAddress(machine, place.word), machine.wordSize, CALLERS_VARIABLE);
}
