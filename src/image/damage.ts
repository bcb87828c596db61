import { IncorekitError } from '../io/errors.js';

/** Enough to say what is wrong. A table of noise would otherwise give a note for each entry. */
const MAX_NOTES = 16;

/** Collects the faults of tables that no loader reads. The program runs in spite of them, so they end nothing. */
export class Damage {
  private readonly notes = new Set<string>();

  note(fault: string): void {
    if (this.notes.size < MAX_NOTES) this.notes.add(fault);
  }

  /** Notes an error that a table's content caused, and throws any other. */
  absorb(error: unknown): void {
    if (!(error instanceof IncorekitError) || !['malformed', 'limit-exceeded'].includes(error.code))
      throw error;
    this.note(error.message);
  }

  /** What `read` gives, or `undefined` if its table is damaged. */
  tolerate<T>(read: () => T): T | undefined {
    try {
      return read();
    } catch (error) {
      this.absorb(error);
      return undefined;
    }
  }

  /** The items up to the first fault. */
  *upToFault<T>(items: Iterable<T>): Generator<T> {
    try {
      yield* items;
    } catch (error) {
      this.absorb(error);
    }
  }

  list(): string[] {
    return [...this.notes];
  }
}

/** Past this many, a table is noise and the rest of it is left out. */
const MAX_BAD_ENTRIES = 64;

/** For one pass over a table: takes the fault of an entry that is skipped. Without `damage` it throws. */
export function entrySkipper(damage: Damage | undefined): (error: unknown) => void {
  let count = 0;
  return (error) => {
    if (!damage || ++count > MAX_BAD_ENTRIES) throw error;
    damage.absorb(error);
  };
}
