import { hex } from '../io/errors.js';
import type { Finding } from './module.js';

/** The findings that several schemes raise, so that each code has one severity and one remedy. */

/** What a name that no loader reads says of one thing, and what the loaded bytes say. */
export interface Disagreement {
  /** A name of our own, such as `FIPS_rodata_end`: never text from the file. */
  readonly name: string;
  readonly named: bigint;
  /** `undefined` if the loaded bytes have no such thing. */
  readonly loaded: bigint | undefined;
}

const MAX_LISTED = 3;

function describe({ name, named, loaded }: Disagreement): string {
  const truth = loaded === undefined ? 'where the check does not use it' : `not at ${hex(loaded)}`;
  return `${name} at ${hex(named)}, ${truth}`;
}

/** One finding for all that differ, or none. `source` is the table that names them. */
export function symbolsDisagree(pairs: readonly Disagreement[], source = 'the symbol table'): Finding[] {
  const differing = pairs.filter(({ named, loaded }) => named !== loaded);
  if (differing.length === 0) return [];
  const more = differing.length > MAX_LISTED ? `; and ${differing.length - MAX_LISTED} more` : '';
  const message =
    `${source} puts ${differing.slice(0, MAX_LISTED).map(describe).join('; ')}${more}. No loader reads it, ` +
    'so the result follows the loaded bytes. Find out what changed the file after the link, or link it again';
  return [{ code: 'symbols-disagree', severity: 'warning', message }];
}
